"""Bands for the fleet's total, whose errors do not average out because homes share weather and holidays."""

from dataclasses import dataclass, field, fields

import numpy as np

from scheduling.thermal.checks.scores import BAND_SDS, BAND_SHARE
from scheduling.thermal.conditions import RECENT_HOURS, Floats

_RECENCY = 0.5 ** (np.arange(RECENT_HOURS)[::-1] / (7 * 24))
_HINDSIGHT = 1.08
"""Recent errors are inflated by this factor, because the models were fitted on most of those hours."""
_USUAL_RELATIVE_SD = 0.08
_USUAL_IS_WORTH_HOURS = 12
"""The prior for the shared error, typical of the public fleets, and its weight in hours of readings."""


def _hourly_zeros() -> Floats:
    return np.zeros(RECENT_HOURS)


@dataclass(frozen=True, eq=False)
class FleetEvidence:
    """Day-ahead forecast errors by recent hour, summed over homes with a reading. Add shards with `+`."""

    homes: int = 0
    """The number of homes forecast, whether or not they reported lately."""
    reporting: Floats = field(default_factory=_hourly_zeros)
    error_kwh: Floats = field(default_factory=_hourly_zeros)
    squared_error: Floats = field(default_factory=_hourly_zeros)
    variance: Floats = field(default_factory=_hourly_zeros)
    forecast_kwh: Floats = field(default_factory=_hourly_zeros)

    @classmethod
    def of_home(cls, error_kwh: Floats, forecast_kwh: Floats, variance: Floats) -> "FleetEvidence":
        """Build one home's evidence from (RECENT_HOURS,) arrays. The error is NaN without a reading."""
        return cls.of_homes(*np.atleast_2d(error_kwh, forecast_kwh, variance))

    @classmethod
    def of_homes(cls, error_kwh: Floats, forecast_kwh: Floats, variance: Floats) -> "FleetEvidence":
        """Build the summed evidence of n homes from (n, RECENT_HOURS) arrays."""
        read = ~np.isnan(error_kwh)
        error_kwh = np.where(read, error_kwh, 0)
        terms = read * 1.0, error_kwh, error_kwh**2, read * variance, read * forecast_kwh
        return cls(len(read), *(term.sum(axis=0) for term in terms))

    def __add__(self, other: "FleetEvidence") -> "FleetEvidence":
        return FleetEvidence(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))


def fleet_variance(load_mean: Floats, load_variance: Floats, evidence: FleetEvidence) -> Floats:
    """Return the (tau,) variance of the fleet's load in kWh², from sums of its homes' means and variances.

    It is calibrated so that the fleet's band would have held recently, and is never below `load_variance`.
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
    """Return the standard deviation of the error common to all homes, as a share of their load."""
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
    """Return the fleet's error variance up to a constant factor. It grows with homes' variance and load.

    The variance term keeps it above zero when solar brings the total load to zero.
    """
    return np.asarray(np.sqrt(variance * (mean**2 + homes * variance)))


def _trust(weight: Floats) -> float:
    return float(weight.sum() / (weight.sum() + _USUAL_IS_WORTH_HOURS))
