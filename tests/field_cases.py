"""A field whose top has a small sd, so that its leading modes miss it, and a model of that top."""

import numpy as np
from scipy import stats

POINTS = np.linspace(0, 10, 21)
FORMULAS = 'formulas = ["(soil[0] + soil[1]) / 2 - load"]'
FOOTING = f"""
[inputs]
load = {{ distribution = "Normal", mean = 7, sd = 0.5 }}

[fields.soil]
points = {{ from = 0, to = 10, count = 21 }}
covariance = {{ model = "ExponentialModel", scale = 1 }}
mean = "10 + 3 * x"
sd = "1 + x"

[models.footing]
inputs = ["load", "soil"]
outputs = ["margin"]
{FORMULAS}

[events]
weak = "margin < 1.5"

[actions]
keep = "1e5 * weak"
repair = 4000

[measurements.vane]
observe = ["soil[0]"]
noise_sd = 0.5
"""
MARGIN_VARIANCE = (1 + 1.5**2 + 2 * 1.5 * np.exp(-0.5)) / 4 + 0.5**2
P_WEAK = stats.norm.cdf(1.5, 3.75, MARGIN_VARIANCE**0.5)


def truncated(text, setting):
    return text.replace("[fields.soil]", f"[fields.soil]\n{setting}")


def margin(runs):
    return (runs["soil[0]"] + runs["soil[1]"]) / 2 - runs["load"]


def vane_voi():
    """By quadrature over the posterior mean of the margin."""
    explained = ((1 + 1.5 * np.exp(-0.5)) / 2) ** 2 / (1 + 0.5**2)
    z = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    risk = 1e5 * stats.norm.cdf(1.5, 3.75 + z * explained**0.5, (MARGIN_VARIANCE - explained) ** 0.5)
    return min(1e5 * P_WEAK, 4000) - np.minimum(risk, 4000).mean()
