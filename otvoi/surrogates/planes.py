"""The greatest of several planes, fitted quickly: guesses for a model of several modes to start from."""

import numpy as np

from otvoi.arrays import Array

_STARTS = 12
_TEMPERATURES = np.geomspace(0.5, 0.01, 20)  # in standard deviations of the residuals of one plane


def fit_planes(
    z: Array, low: Array, high: Array, count: int, is_capped: bool, rng: np.random.Generator
) -> tuple[float, Array]:
    """A rough log marginal likelihood, and the plane that governs each run. The last plane may be a cap.

    It is the best of several least-squares fits by deterministic annealing. A run with a range counts only
    while the fit lies outside it.
    """
    x, starts = np.column_stack([z / np.sqrt(z.shape[1]), np.ones(len(z))]), _STARTS if count > 1 else 1
    identity, outer = np.eye(x.shape[1]), (x[:, :, None] * x[:, None, :]).reshape(len(x), -1)
    middle = np.clip(0.0, low, high)
    pooled = x @ np.linalg.solve(x.T @ x + 0.1 * identity, x.T @ middle)
    spread = np.std(middle - pooled) + 1e-9
    values = pooled + 2 * spread * rng.standard_normal((starts, count, x.shape[1])) @ x.T
    noise, target = np.full((starts, 1, 1, 1), spread**2), middle
    shares, _ = _soft_shares(values, is_capped, spread / 2)
    # Modes that follow each other, as yielding follows elasticity, each govern one band of the values.
    is_banded = (np.arange(starts) < starts // 2 + is_capped * starts // 4) & bool(np.all(low == high))
    cuts = np.sort(rng.choice(middle, (is_banded.sum(), count - 1, 1)), axis=1)
    shares[is_banded] = (middle > cuts).sum(axis=1, keepdims=True) == np.arange(count)[:, None]
    noise[is_banded] /= 100
    for temperature in _TEMPERATURES * spread:
        normal = (shares @ outer).reshape(starts, count, x.shape[1], -1) + noise * identity
        offsets = np.linalg.solve(normal, ((shares * (target - pooled)) @ x)[..., None])[..., 0]
        values = pooled + offsets @ x.T
        temperatures = np.where(is_banded, _TEMPERATURES[-1] * spread, temperature)[:, None, None]
        shares, fitted = _soft_shares(values, is_capped, temperatures)
        target = np.clip(fitted, low, high)
        noise = np.mean((target - fitted) ** 2, axis=2).reshape(noise.shape) + 1e-8
        labels = shares.argmax(axis=1)
        shares *= np.where((target == fitted) & (low < high), 0.02, 1.0)
    complexity = np.linalg.slogdet(normal / noise)[1].sum(axis=1) + np.sum(offsets**2, axis=(1, 2))
    evidence = -0.5 * (len(z) * np.log(noise.ravel()) + complexity)
    return float(evidence.max()), labels[np.argmax(evidence)]


def _soft_shares(values: Array, is_capped: bool, temperature: Array | float) -> tuple[Array, Array]:
    """From (starts, planes, runs) values: each plane's shares, and the (starts, 1, runs) response."""
    modes = values[:, : values.shape[1] - is_capped]
    greatest = modes.max(axis=1, keepdims=True)
    shares = np.exp((modes - greatest) / temperature)
    shares /= shares.sum(axis=1, keepdims=True)
    if not is_capped:
        return shares, greatest
    of_cap = (1 + np.tanh((greatest - values[:, -1:]) / temperature / 2)) / 2
    return np.concatenate([shares * (1 - of_cap), of_cap], axis=1), np.minimum(greatest, values[:, -1:])
