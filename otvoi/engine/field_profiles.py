"""Each field's mean and sd over its points, before and after the earlier readings, for the report to draw.

Readings in `given` are kriged here, if they are of places in a field and have normal noise. Those of a
lognormal field are taken as normal in the logarithm. The analysis itself makes no such approximation.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from otvoi.arrays import Array, spread_out, to_digits
from otvoi.problem.field_groups import FieldGroup
from otvoi.problem.field_values import Site
from otvoi.problem.inputs import groups_of
from otvoi.problem.noise import NormalNoise, RelativeNoise, columns
from otvoi.problem.random_field import moments_from_normal, prior_moments, reading_places
from otvoi.problem.study import Study
from otvoi.results.statement import FieldProfile

_MOST_PLACES = 600


class _NormalReadings(NamedTuple):
    """Of the underlying normal fields of one group."""

    sites: list[Site]
    values: Array
    noise_covariance: Array


def field_profiles(study: Study) -> dict[str, FieldProfile]:
    profiles = {}
    for group in groups_of(study.as_stated.inputs):
        readings = _given_readings(study, group)
        for member, (name, field) in enumerate(zip(group.names, group.fields, strict=True)):
            rows = np.arange(len(field.points))
            if len(rows) > _MOST_PLACES:
                rows = np.unique(spread_out(field.points, _MOST_PLACES, field.points[:1]))
            places = [*reading_places(field).tolist(), *(list(site.place) for site in readings.sites)]
            updated = moments_from_normal(field, *_kriged(group, member, readings))
            mean, sd = (to_digits(values[rows], 6) for values in prior_moments(field))
            updated_mean, updated_sd = (to_digits(values[rows], 6) if places else [] for values in updated)
            profiles[name] = FieldProfile(
                field.points[rows].tolist(), mean, sd, updated_mean, updated_sd, places
            )
    return profiles


def _given_readings(study: Study, group: FieldGroup) -> _NormalReadings:
    sites, values, noises = [], [], [np.empty((0, 0))]
    for evidence in study.given.values():
        measurement = evidence.measurement
        for (channel, span), readings in zip(columns(measurement.channels), evidence.readings, strict=True):
            if not isinstance(channel, NormalNoise):
                continue
            mean = readings.mean(axis=0)
            sd = np.hypot(channel.sd, channel.relative * mean if isinstance(channel, RelativeNoise) else 0)
            correlation = np.eye(len(sd)) if channel.factor is None else channel.factor @ channel.factor.T
            used = []
            for j, signal in enumerate(measurement.signals[span]):
                is_logarithm = signal.op == "log"
                node = signal.args[0] if is_logarithm else signal
                if node.op != "place" or node.args[0].payload.group != group:
                    continue
                site = node.payload[1]
                is_lognormal = group.fields[site.member].logarithmic
                if is_lognormal and not is_logarithm and mean[j] > 0:
                    mean[j], sd[j] = np.log(mean[j]), sd[j] / mean[j]
                elif is_lognormal != is_logarithm:
                    continue
                used.append(j)
                sites.append(site)
                values.append(mean[j])
            noises.append((correlation * np.outer(sd, sd))[np.ix_(used, used)] / len(readings))
    order = np.argsort([site.member for site in sites], kind="stable")  # a group takes its fields in turn
    noise_covariance = block_diag(*noises)[np.ix_(order, order)]
    return _NormalReadings([sites[k] for k in order], np.array(values)[order], noise_covariance)


def _kriged(group: FieldGroup, member: int, readings: _NormalReadings) -> tuple[Array, Array]:
    """The (points,) mean and sd of one underlying normal field, given the readings."""
    field = group.fields[member]
    mean, sd = field.normal_moments(field.points)
    if not readings.sites:
        return mean, sd
    places = [
        np.array([(*site.place, site.number) for site in readings.sites if site.member == k])
        for k in range(len(group.fields))
    ]
    with_points = np.vstack(
        [group.between(k, member, at, field.points) for k, at in enumerate(places) if len(at)]
    )
    covariance = group.covariance(places) + readings.noise_covariance
    weights = np.linalg.lstsq(covariance, with_points, rcond=1e-12)[0]
    misses = readings.values - group.normal_moments(places)[0]
    return mean + misses @ weights, np.sqrt(np.maximum(sd**2 - np.sum(weights * with_points, axis=0), 0))
