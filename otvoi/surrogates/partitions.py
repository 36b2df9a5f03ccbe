"""Which runs lie on which side of a jump: guesses for a piecewise model to start from."""

import numpy as np
from scipy.special import betaln

from otvoi.arrays import Array
from otvoi.gp.covariance import inverse_cholesky

_PLANES = 60


def _precisions(z: Array) -> list[Array]:
    """Of two stiff fits, which cannot follow a jump and so leave it in their residuals."""
    linear = z @ z.T / z.shape[1]
    return [
        (root := inverse_cholesky(1 + linear + bend * linear**2, noise)).T @ root
        for bend, noise in ((0, 0.02), (0.03, 0.002))
    ]


def roughest(z: Array, t: Array) -> Array:
    """Weights for the columns of `t`, whose sum then leaves the most to a stiff fit's residuals."""
    return np.linalg.svd(_precisions(z)[1] @ t, full_matrices=False)[2][0]


def _gain(precision: Array, t: Array, sides: Array) -> Array:
    """For each row of `sides`: the log likelihood that a step between them adds."""
    weighted = sides @ precision
    explained = (weighted @ t) ** 2 / (np.sum(weighted * sides, axis=1) + 1e-9)
    return -0.5 * len(t) * np.log(np.maximum(1 - explained / (t @ precision @ t), 1e-9))


def _best_cut(precision: Array, t: Array, key: Array) -> tuple[float, Array]:
    """The step along `key` that adds most."""
    order = np.argsort(key)
    size = np.diag(precision[np.ix_(order, order)].cumsum(axis=0).cumsum(axis=1))[:-1]
    explained = np.cumsum((precision @ t)[order])[:-1] ** 2 / (size + 1e-9)
    count = int(np.argmax(explained)) + 1
    return float(explained[count - 1]), np.isin(np.arange(len(t)), order[:count]) * 1.0


def _polish(precision: Array, t: Array, side: Array) -> Array:
    """Move single runs across for as long as that helps."""
    side, pulled, diagonal = side.copy(), precision @ t, np.diag(precision)
    for _ in range(len(t) // 2):
        weighted, move = precision @ side, 1 - 2 * side
        now = (side @ pulled) ** 2 / (side @ weighted + 1e-9)
        after = (side @ pulled + move * pulled) ** 2 / (
            side @ weighted + 2 * move * weighted + diagonal + 1e-9
        )
        if after.max() <= now * (1 + 1e-9):
            break
        side[np.argmax(after)] += move[np.argmax(after)]
    return side


def guesses(z: Array, t: Array, earlier: list[Array]) -> list[Array]:
    """Up to two partings but the `earlier` ones, best first: by gaps in t or its residuals, or by planes."""
    rng, width = np.random.default_rng(len(t)), z.shape[1]
    values = np.sort(t)
    found = [(t > values[k]) * 1.0 for k in np.argsort(-np.diff(values))[:3]]
    ranked: dict[bytes, float] = {}
    for precision in _precisions(z):
        residual = precision @ t / np.diag(precision)
        cuts = [_best_cut(precision, t, key) for key in (t, residual, *z.T)]
        axis = np.eye(width)[np.argmax([gain for gain, _ in cuts[2:]])]
        best = max(cuts[2:], key=lambda cut: cut[0])
        for spread in np.geomspace(2, 0.1, _PLANES):
            trial = axis + spread * rng.standard_normal(width) / np.sqrt(width)
            if (cut := _best_cut(precision, t, z @ trial))[0] >= best[0]:
                best, axis = cut, trial / np.linalg.norm(trial)
        rough = [*found, *(1.0 * side for side in earlier), cuts[0][1], cuts[1][1], best[1]]
        sides = np.array([*rough, *(_polish(precision, t, side) for side in rough)])
        sides = np.abs(sides - sides[:, :1])
        for side, gain in zip(sides, _gain(precision, t, sides), strict=True):
            if side.any() and (side.tobytes() not in ranked or gain > ranked[side.tobytes()]):
                score = gain - disorder(z, side)
                ranked[side.tobytes()] = max(score, ranked.get(side.tobytes(), -np.inf))
    best_first = sorted(ranked, key=lambda key: -ranked[key])[:2]
    good = [np.frombuffer(key) == 1 for key in best_first if ranked[key] > max(0, ranked[best_first[0]] - 5)]
    return [side for side in good if is_new(side, earlier)]


def is_new(side: Array, earlier: list[Array]) -> bool:
    """A parting is the same with its sides swapped."""
    return not any(len(set(side ^ known)) == 1 for known in earlier)


def disorder(z: Array, side: Array) -> float:
    """Roughly minus the log probability of these sides under a plane boundary, by Laplace's method."""
    x = np.column_stack([z / np.sqrt(z.shape[1]), np.ones(len(z))]) * (2.0 * side[:, None] - 1) * 10
    beta = np.zeros(x.shape[1])
    for _ in range(12):
        wrong = 1 / (1 + np.exp(np.clip(x @ beta, -30, 30)))
        hessian = (x.T * (wrong * (1 - wrong))) @ x + np.eye(len(beta))
        beta += np.linalg.solve(hessian, x.T @ wrong - beta)
    return float(np.logaddexp(0, -x @ beta).sum() + 0.5 * beta @ beta + 0.5 * np.linalg.slogdet(hessian)[1])


def plainest_union(z: Array, groups: list[Array]) -> Array:
    """Of all ways to put these groups of runs on two sides, the one that a plane parts best."""
    label = np.empty(len(z), dtype=int)
    for k, rows in enumerate(groups):
        label[rows] = k
    sides = [(subset >> label) % 2 == 1 for subset in range(1, 2 ** (len(groups) - 1))]
    # Parting off a few runs is always easy, so it is judged against what the runs' numbers alone would say.
    return min(sides, key=lambda side: disorder(z, side) + betaln(side.sum() + 1, (~side).sum() + 1))
