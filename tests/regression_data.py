"""Forty runs of a smooth function of three inputs, of which the last has no effect."""

import numpy as np

Z = np.random.default_rng(0).standard_normal((40, 3))
Y = np.sin(1.5 * Z[:, 0]) + Z[:, 1] ** 2
