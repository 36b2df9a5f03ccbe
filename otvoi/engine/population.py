"""Scaling the value of information from one decision to many."""

import math
from dataclasses import dataclass

from otvoi.errors import number


@dataclass(frozen=True)
class Population:
    """Many like decisions that a measurement informs, for `sweep` and `analyze_table`.

    Parameters
    ----------
    assets : float
        The number of like decisions in each year.
    years : float, default 1
        The horizon. The first year's decisions are made now, and are not discounted.
    rate : float, default 0.0
        The discount rate a year, as a share such as 0.03.
    measure_each : bool, default False
        Whether every asset is measured, and the price paid each time. Otherwise the measurement is bought
        once and informs them all, which holds only if what it observes is common to them.

    Examples
    --------
    >>> import otvoi
    >>> round(otvoi.Population(40, years=10, rate=0.03).size, 1)
    351.4
    """

    assets: float
    years: float = 1
    rate: float = 0.0
    measure_each: bool = False

    def __post_init__(self) -> None:
        number(self.assets, "assets", minimum=1e-9)
        number(self.years, "years", minimum=1e-9)
        number(self.rate, "rate (a share, such as 0.03)", minimum=0, maximum=1)

    @property
    def size(self) -> float:
        """The discounted number of decisions: assets * (1 + 1/(1+rate) + ... + 1/(1+rate)^(years-1))."""
        decay = math.log1p(self.rate)
        discounted_years = math.expm1(-decay * self.years) / math.expm1(-decay) if decay else self.years
        return self.assets * discounted_years
