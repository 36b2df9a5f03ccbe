"""Our safeguards for `reliability`, which are no part of the paper.

Plain ESC takes the fitted length scales as known, and so believes that no unseen failure region exists.
"""

import numpy as np

from otvoi.arrays import Array, spread_out
from otvoi.methods.paper.criteria import Esc
from otvoi.methods.paper.training import Training
from otvoi.methods.protocol import Batch, Steps
from otvoi.problem.evaluation import outputs_in

_EXPLORATORY_RUNS = 4  # far from all other runs, at the start and before stopping
_EXPLORATION_ROUNDS = 3  # at most, before stopping
_SD_INFLATION = 1.5  # a factor on the Kriging sd
_THRESHOLD_FACTOR = 0.4  # on ESC's threshold


class ExploringTraining(Training):
    """The paper's training, with exploratory runs, a wider Kriging sd and a stricter ESC."""

    def __post_init__(self) -> None:
        threshold = self.settings.esc or self.surrogates.context.options.tolerance
        self.criterion = Esc(threshold * _THRESHOLD_FACTOR, self.settings.alpha)
        super().__post_init__()
        self._explorations_left = _EXPLORATION_ROUNDS
        self._runs_when_explored = 0

    def run(self) -> Steps[bool]:
        yield from self._explore()
        return (yield from super().run())

    def predict_margins(self, x: Array) -> tuple[Array, Array]:
        mean, sd = super().predict_margins(x)
        return mean, sd * _SD_INFLATION

    def _reopens(self) -> Steps[bool]:
        """Explore again, unless the last exploration led to no further run."""
        if not self._explorations_left or self._run_count() == self._runs_when_explored:
            return False
        yield from self._explore()
        self._explorations_left -= 1
        self._runs_when_explored = self._run_count()
        return True

    def _explore(self) -> Steps[None]:
        """Run the candidates farthest from every run, since that is where an unseen failure region hides."""
        for call in dict.fromkeys(output.args[0] for output in outputs_in(self.states)):
            count = min(_EXPLORATORY_RUNS, self.surrogates.remaining)
            if not count:
                continue
            model = call.payload
            points = self.surrogates.points(call, self.pool)
            design = self.surrogates.designs[model]
            taken = self.surrogates.locate(model, np.vstack([design.points, design.failed]))
            rows = spread_out(self.surrogates.locate(model, points), count, taken)
            yield from self.surrogates.extend([Batch(model, points[rows])])
