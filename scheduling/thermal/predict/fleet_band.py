"""Bands for the fleet's total, whose errors do not average out because homes share weather and holidays."""

from dataclasses import dataclass, field, fields

import numpy as np

from scheduling.thermal.checks.scores import BAND_SDS, BAND_SHARE
from scheduling.thermal.conditions import RECENT_HOURS, Floats

_RECENCY = 0.5 ** (np.arange(RECENT_HOURS)[::-1] / (7 * 24))
_HINDSIGHT = 1.08
"""Recent errors flatter models that were fitted on most of those hours."""
_USUAL_RELATIVE_SD = 0.08
_USUAL_IS_WORTH_HOURS = 12
"""The shared error typical of the public fleets, which counts where recent readings are scarce."""


def _nothing() -> Floats:
    return np.zeros(RECENT_HOURS)


@dataclass(frozen=True, eq=False)
class FleetEvidence:
    """How day-ahead forecasts fared in each recent hour, summed over the homes read. Add shards with `+`."""

    homes: int = 0
    """How many were forecast, whether or not they reported lately."""
    reporting: Floats = field(default_factory=_nothing)
    error_kwh: Floats = field(default_factory=_nothing)
    squared_error: Floats = field(default_factory=_nothing)
    variance: Floats = field(default_factory=_nothing)
    forecast_kwh: Floats = field(default_factory=_nothing)

    @classmethod
    def of_home(cls, error_kwh: Floats, forecast_kwh: Floats, variance: Floats) -> "FleetEvidence":
        """From (RECENT_HOURS,) arrays, the error being NaN where there is no reading."""
        return cls.of_homes(*np.atleast_2d(error_kwh, forecast_kwh, variance))

    @classmethod
    def of_homes(cls, error_kwh: Floats, forecast_kwh: Floats, variance: Floats) -> "FleetEvidence":
        """The same from (n, RECENT_HOURS) arrays."""
        read = ~np.isnan(error_kwh)
        error_kwh = np.where(read, error_kwh, 0)
        terms = read * 1.0, error_kwh, error_kwh**2, read * variance, read * forecast_kwh
        return cls(len(read), *(term.sum(axis=0) for term in terms))

    def __add__(self, other: "FleetEvidence") -> "FleetEvidence":
        return FleetEvidence(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))


def fleet_variance(load_mean: Floats, load_variance: Floats, evidence: FleetEvidence) -> Floats:
    """(tau,) variance of the fleet's load, from the (tau,) sums of its homes' means and variances.

    It is what would have made the fleet's band hold lately, and never less than the homes' own sum.
    """
    homes = max(evidence.homes, 1)
    usual = load_variance + (1 - 1 / homes) * (_USUAL_RELATIVE_SD * load_mean) ** 2
    read = evidence.variance > 0
    if not read.any():
        return usual
    share = evidence.reporting[read] / homes
    shape = _shape(evidence.forecast_kwh[read] / share, evidence.variance[read] / share, homes)
    misses, weight = np.abs(evidence.error_kwh[read] / share) / np.sqrt(shape), _RECENCY[read] * share
    scale = _HINDSIGHT * np.quantile(misses, BAND_SHARE, weights=weight, method="inverted_cdf") / BAND_SDS
    measured = scale**2 * _shape(load_mean, load_variance, homes)
    return np.maximum(usual + _trust(weight) * (measured - usual), load_variance)


def shared_relative_sd(evidence: FleetEvidence) -> float:
    """The standard deviation of the error that homes share, as a share of their load."""
    paired = evidence.reporting > 1
    if not paired.any():
        return _USUAL_RELATIVE_SD
    # The square of the sum less the sum of the squares leaves the products of different homes' errors.
    shared = (_RECENCY * (evidence.error_kwh**2 - evidence.squared_error)).sum()
    size = (_RECENCY * evidence.forecast_kwh**2 * (1 - 1 / np.maximum(evidence.reporting, 1))).sum()
    measured = min(_HINDSIGHT**2 * max(shared, 0) / (size + 1e-12), 1)
    return float(
        np.sqrt(_USUAL_RELATIVE_SD**2 + _trust(_RECENCY[paired]) * (measured - _USUAL_RELATIVE_SD**2))
    )


def _shape(mean: Floats, variance: Floats, homes: int) -> Floats:
    """What the fleet's error variance is proportional to: it grows with the homes' spread and their load.

    The spread stands in for the load when solar brings the total to zero.
    """
    return np.asarray(np.sqrt(variance * (mean**2 + homes * variance)))


def _trust(weight: Floats) -> float:
    return float(weight.sum() / (weight.sum() + _USUAL_IS_WORTH_HOURS))
