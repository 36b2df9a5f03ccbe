"""The kinds of surrogate and the kernels that compete."""

from collections.abc import Callable, Iterable

from otvoi.surrogate import plateau, smooth
from otvoi.surrogate.kernels.gaussian import Gaussian
from otvoi.surrogate.kernels.matern import Matern
from otvoi.surrogate.protocol import Form, Kernel, TrainingSet

KINDS: list[Callable[[TrainingSet], Iterable[Form]]] = [smooth.forms, plateau.forms]
KERNELS: list[Kernel] = [Gaussian(), Matern(5), Matern(3)]
