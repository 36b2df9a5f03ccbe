"""The kinds of surrogate and the kernels that compete."""

from collections.abc import Callable, Iterable

from otvoi.gp.kernels.gaussian import Gaussian
from otvoi.gp.kernels.matern import Matern
from otvoi.gp.kernels.protocol import Kernel
from otvoi.surrogates import envelope, jump, levels, plateau, ridge, rounding, saturation, smooth, warp
from otvoi.surrogates.protocol import Form, TrainingSet

Kind = Callable[[TrainingSet], Iterable[Form]]
KINDS: list[Kind] = [
    smooth.forms,
    ridge.forms,
    warp.forms,
    envelope.forms,
    jump.forms,
    plateau.forms,
    saturation.forms,
    rounding.forms,
    levels.forms,
]
KERNELS: list[Kernel] = [Gaussian(), Matern(5), Matern(3)]
