"""The paper's settings; docs/methods.md gives the source of each default."""

from dataclasses import dataclass

from otvoi import limits
from otvoi.errors import number, whole


@dataclass(frozen=True)
class Settings:
    initial: int = 12  # starting points
    esc: float | None = None  # ESC's threshold; the tolerance, if not given
    alpha: float = 0.05
    cov: float = 0.05  # eq. 32
    first_pool: int = 100_000
    later_pool: int = 10_000
    growth: int = 100_000
    max_pool: int = 1_000_000
    retune: float = 0.15  # growth of the design between searches for length scales; 0 is every run

    def __post_init__(self) -> None:
        counts = dict.fromkeys(("first_pool", "later_pool", "growth", "max_pool"), (100, limits.SAMPLES))
        for name, (least, most) in ({"initial": (2, limits.TRAINING_POINTS)} | counts).items():
            object.__setattr__(self, name, whole(getattr(self, name), name, minimum=least, maximum=most))
        for name in ("alpha", "cov") if self.esc is None else ("alpha", "cov", "esc"):
            number(getattr(self, name), name, minimum=1e-6, maximum=1)
        number(self.retune, "retune", minimum=0)
