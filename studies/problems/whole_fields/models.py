"""The models of the studies on whole fields."""

import numpy as np

DEPTHS = np.round(12 * np.linspace(0, 1, 48) ** 2.5, 3)
X, Y = (grid.ravel() for grid in np.meshgrid(np.linspace(0, 4, 28), np.linspace(0, 2, 14)))


def settlement(pressure, modulus):
    """The strains under a strip 6 m wide, with the stress spread at 2 in 1, and some creep."""
    strain = np.reshape(pressure, (-1, 1)) * 6 / (6 + DEPTHS) / modulus
    return np.trapezoid(0.65 * strain + 8 * strain**2, DEPTHS)


def least_safety(load, strength):
    """Tension, and bending that is greatest at midspan and on the lower edge."""
    stress = 38 + 21 * np.sin(np.pi * X / 4) * (1 - Y / 2)
    return np.min(strength / stress, axis=-1) / load
