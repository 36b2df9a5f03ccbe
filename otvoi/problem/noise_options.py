"""Checking a measurement's noise options, and turning them into channels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import openturns as ot

from otvoi.arrays import Array
from otvoi.errors import StudyError, brief, number
from otvoi.problem.chance_readings import ChanceReading, Outcomes
from otvoi.problem.counts import Categorical, Detection
from otvoi.problem.inputs import Inputs
from otvoi.problem.noise import AdditiveNoise, Channel, NormalNoise, RelativeNoise


def build_channels(
    labels: tuple[str, ...],
    observables: Sequence[Any],
    repeats: int,
    *,
    noise_sd: Any,
    relative_sd: Any,
    noise_correlation: Any,
    noise: Any,
) -> list[Channel]:
    """One channel for each reading, or a single one for all of them if their errors are dependent.

    `labels` and `observables` have an entry for each reading. The options are those of `Measurement`.
    """
    count = len(labels)
    sd = _sd_per_reading(noise_sd, count, "noise_sd")
    relative = _sd_per_reading(relative_sd, count, "relative_sd")
    is_normal = (sd > 0) | (relative > 0)
    is_listed = isinstance(noise, list | tuple)
    distributions = list(noise) if is_listed else [noise] * count
    if len(distributions) != count:
        raise StudyError(f"noise has {len(distributions)} entries for {count} readings")
    for j, label in enumerate(labels):
        kinds_of_error = [
            bool(is_normal[j]),
            isinstance(observables[j], ChanceReading),
            distributions[j] is not None,
        ]
        if sum(kinds_of_error) > 1:
            raise StudyError(f"{label} is given two kinds of error; keep one, and use 0 for the other")

    if noise_correlation is not None:
        if not is_normal.all():
            raise StudyError("noise_correlation needs normal noise on every reading")
        return [_normal_channel(labels, repeats, sd, relative, _cholesky_factor(noise_correlation, count))]
    if noise is not None and not is_listed and len(Inputs(noise)) > 1:
        return [_additive_channel(labels, repeats, noise)]

    channels: list[Channel] = []
    for j, label in enumerate(labels):
        if isinstance(observables[j], Outcomes):
            channels.append(Categorical.of(label, repeats, tuple(observables[j].outcomes)))
        elif isinstance(observables[j], ChanceReading):
            channels.append(Detection((label,), repeats))
        elif distributions[j] is not None:
            channels.append(_additive_channel((label,), repeats, distributions[j]))
        else:
            channels.append(_normal_channel((label,), repeats, sd[j : j + 1], relative[j : j + 1], None))
    return channels


def _normal_channel(
    labels: tuple[str, ...], repeats: int, sd: Array, relative: Array, factor: Array | None
) -> Channel:
    if relative.any():
        return RelativeNoise(labels, repeats, sd, factor, relative=relative)
    return NormalNoise(labels, repeats, sd, factor)


def _additive_channel(labels: tuple[str, ...], repeats: int, distribution: Any) -> Channel:
    errors = Inputs(distribution)
    if len(errors) != len(labels):
        raise StudyError(f"the noise has {len(errors)} components for {len(labels)} readings")
    return AdditiveNoise(labels, repeats, errors)


def _sd_per_reading(given: Any, count: int, option: str) -> Array:
    """(count,) standard deviations, from None, one number, or a number for each reading."""
    if given is None:
        return np.zeros(count)
    sds = list(given) if isinstance(given, list | tuple | np.ndarray | ot.Point) else [given] * count
    if len(sds) != count:
        raise StudyError(f"{option} has {len(sds)} values for {count} readings")
    return np.array([number(sd, option, minimum=0) for sd in sds])


def _cholesky_factor(correlation: Any, count: int) -> Array:
    """The (count, count) lower triangular L for which L L' is the correlation matrix of the errors."""
    matrix = _correlation_matrix(correlation, count)
    if matrix.shape != (count, count) or not np.allclose(matrix, matrix.T) or (np.diag(matrix) != 1).any():
        raise StudyError(
            f"noise_correlation must be a symmetric {count} by {count} matrix with a unit diagonal"
        )
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise StudyError("noise_correlation is impossible: its matrix is not positive definite") from None


def _correlation_matrix(correlation: Any, count: int) -> Array:
    """The matrix that is given or, for a single number, the one with that correlation for every pair."""
    if isinstance(correlation, int | float):
        matrix = np.full((count, count), number(correlation, "noise_correlation", minimum=-1, maximum=1))
        np.fill_diagonal(matrix, 1)
        return matrix
    try:
        return np.array(correlation, dtype=float)
    except (TypeError, ValueError):
        raise StudyError(
            f"noise_correlation must be a number or a matrix, not {brief(correlation)}"
        ) from None
