"""The paper's settings; docs/methods.md gives the source of each default."""

from dataclasses import dataclass

from otvoi import limits
from otvoi.errors import number, whole


@dataclass(frozen=True)
class Settings:
    initial: int = 12  # training points to start from (step 3)
    esc: float | None = None  # epsilon_thr, ESC's threshold (step 8); the tolerance, if not given
    alpha: float = 0.05  # the significance level of ESC's bounds (eq. 26 and 27)
    cov: float = 0.05  # COV_thr, the threshold of the coefficient of variation (eq. 32)
    first_pool: int = 100_000  # N_MCS, the candidates of the first group (step 2)
    later_pool: int = 10_000  # those of each later group
    growth: int = 100_000  # N_delta_S, the candidates that are added at a time (step 10)
    max_pool: int = 1_000_000
    retune: float = 0.15  # growth of the design between searches for length scales; 0 is every run

    def __post_init__(self) -> None:
        self._make_whole("initial", 2, limits.TRAINING_POINTS)
        for name in ("first_pool", "later_pool", "growth", "max_pool"):
            self._make_whole(name, 100, limits.SAMPLES)
        number(self.alpha, "alpha", minimum=1e-6, maximum=1)
        number(self.cov, "cov", minimum=1e-6, maximum=1)
        if self.esc is not None:
            number(self.esc, "esc", minimum=1e-6, maximum=1)
        number(self.retune, "retune", minimum=0)

    def _make_whole(self, name: str, minimum: int, maximum: int) -> None:
        """Check a count, and store it as an int even if it was written as 1e5."""
        object.__setattr__(self, name, whole(getattr(self, name), name, minimum=minimum, maximum=maximum))
