"""What one event says of the response: the normal equations of a generalised least-squares fit.

In each hour, a home's shortfall from its forecast is what it saved, plus the forecast's error. Homes that did
not move their setpoint show that error, and so do the hours before the event. The others are summed into
cohorts by their hours and depth. A fit home by home would be drawn towards no response, because one home's
forecast is noisy and the plan prefers those that err its way. For the same reason each cohort may depart from
the model, as long as the fleet's sum, which is what is promised, does not.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from scheduling.delivery.measurement.errors import (
    DRIVER_SD,
    OWN_SPREAD,
    own_correlation,
    shared_correlation,
)
from scheduling.delivery.measurement.observed import Observed
from scheduling.delivery.promise_band import HOURLY_MODEL_SD, own_relative_sd
from scheduling.problem import Floats, Integers

_HOURS_BEFORE = 4
# The drivers that are forecasts. The others are earlier errors, for which the hours before the event stand.
_DRIVERS = 3
# A car or an appliance can swamp a home's hour, so errors are clipped to this many standard deviations.
_MOST_SDS = 5.0
# On a day with less than this share of thermal load, the parameters vary up to this many times as much.
# From `_TOO_MILD` on, it is not known which homes run at all, so they are all one cohort.
_USUAL_THERMAL_SHARE, _TOO_MILD, _MILDEST = 0.65, 1.7, 3
_MOST_COHORTS = 20
# A cohort departs from the model by this share in all its hours alike, and by this share in each hour apart.
_COHORT_SD, _COHORT_HOURLY_SD = 0.25, 0.15
# The same for the whole fleet's snapback, which the model says less surely than the shed before it.
_SNAPBACK_SD, _SNAPBACK_HOURLY_SD = 0.15, 0.2


@dataclass(frozen=True, eq=False)
class Evidence:
    """An event, over its T `hours`. `rows` are the m homes that moved their setpoint.

    read, shortfall, variance: (m, T) for those homes.
    cohorts: (G, m) 1 where a home is in a cohort.
    drivers: (G, T, k) the sum of each cohort's drivers.
    error_mean, error_covariance: (T k,) and (T k, T k), what the other homes show of the shared error.
    mildness: the factor on this day's variance. The less of the load is thermal, the less sure that part is.
    """

    event: Observed
    hours: Integers
    rows: Integers
    read: NDArray[np.bool_]
    shortfall: Floats
    variance: Floats
    cohorts: Floats
    drivers: Floats
    error_mean: Floats
    error_covariance: Floats
    mildness: float

    @classmethod
    def of(cls, event: Observed) -> "Evidence":
        first, last = np.flatnonzero(event.affected.any(axis=0))[[0, -1]]
        hours, moved = np.arange(max(first - _HOURS_BEFORE, 0), last + 1), event.obeyed_f.any(axis=1)
        read = (np.isfinite(event.shortfall) & ~event.in_next_event)[:, hours]
        drivers = np.stack([event.drivers(hour)[:, :_DRIVERS] for hour in hours], axis=1) * read[..., None]
        shortfall = np.where(read, event.shortfall[:, hours], 0)
        # The floor keeps small, steady homes from outweighing the large ones that dominate a plan.
        forecast = np.where(read, event.variance[:, hours], 0)
        floor = [np.median(own[own > 0]) if own.any() else 0 for own in forecast.T]
        variance = OWN_SPREAD**2 * (forecast + floor) / 2 + 1e-12

        sd = np.sqrt(variance[~moved])
        precision, pull = _normal_equations(
            drivers[~moved] / sd[..., None], np.clip(shortfall[~moved] / sd, -_MOST_SDS, _MOST_SDS)
        )
        precision += np.kron(
            np.linalg.inv(shared_correlation(len(hours))), np.diag(DRIVER_SD[:_DRIVERS] ** -2)
        )
        thermal, load = (np.nansum(np.abs(kwh[event.obeyed_f != 0])) for kwh in (event.thermal, event.load))
        mild = float(np.clip(_USUAL_THERMAL_SHARE * load / (thermal + 1e-9), 1, _MILDEST))
        cohorts = _cohorts(event.obeyed_f[moved], _MOST_COHORTS if mild < _TOO_MILD else 1)
        own = (
            read[moved],
            shortfall[moved],
            variance[moved],
            cohorts,
            np.einsum("gi,itk->gtk", cohorts, drivers[moved]),
        )
        covariance = np.asarray(np.linalg.inv(precision), np.float64)
        return cls(event, hours, np.flatnonzero(moved), *own, covariance @ pull, covariance, mild**2)

    def equations(self, saved: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """Return the (P, P) matrix and (P,) right side for P unknowns, with the errors integrated out.

        `saved` (m, T) is what the model expects of `rows`, and `slopes` (G, T, P) how each cohort's readings
        depend on the unknowns.
        """
        saved, same_hour = saved * self.read, np.eye(len(self.hours))
        variance = self.variance + (own_relative_sd(self.event.homes)[self.rows, None] * saved) ** 2
        most = _MOST_SDS * np.sqrt(variance)
        left = self.cohorts @ np.clip(self.shortfall - saved, -most, most)
        sd, expected = np.sqrt(self.cohorts @ (variance * self.read)), self.cohorts @ saved
        same_cohort, size = np.eye(len(sd)), np.abs(expected).sum(axis=1) + 1e-12
        # Each cohort's departure is taken from the fleet's mean one, so that the departures cancel.
        centred = same_cohort - size / size.sum()
        departures = np.kron(centred @ centred.T, _COHORT_SD**2 + _COHORT_HOURLY_SD**2 * same_hour)
        shared = np.einsum("gtk,ts->gtsk", self.drivers, same_hour).reshape(left.size, -1)
        covariance = np.outer(sd, sd) * np.kron(same_cohort, own_correlation(len(same_hour)))
        covariance += np.outer(expected, expected) * departures + shared @ self.error_covariance @ shared.T
        for kwh, hourly_sd, lasting_sd in (
            (np.maximum(expected, 0), HOURLY_MODEL_SD, 0.0),
            (np.minimum(expected, 0), _SNAPBACK_HOURLY_SD, _SNAPBACK_SD),
        ):
            by_hour = self.mildness * (hourly_sd**2 * same_hour + lasting_sd**2)
            covariance += np.outer(kwh, kwh) * np.tile(by_hour, centred.shape)
        slopes = slopes.reshape(left.size, -1)
        weighted = np.linalg.solve(covariance + 1e-12 * np.eye(left.size), slopes).T
        return weighted @ slopes, weighted @ (left.ravel() - shared @ self.error_mean)


def _cohorts(offset_f: Floats, most: int) -> Floats:
    """Group homes by their first hour, their last, and whether they go deep. The rarest share one cohort."""
    moved, depth_f = offset_f != 0, np.abs(offset_f).max(axis=1)
    kinds = np.column_stack([moved.argmax(axis=1), moved[:, ::-1].argmax(axis=1), depth_f > depth_f.mean()])
    _, kind, counts = np.unique(kinds, axis=0, return_inverse=True, return_counts=True)
    cohort = np.minimum(np.argsort(np.argsort(-counts, kind="stable")), most - 1)[kind.ravel()]
    return np.asarray(np.arange(cohort.max() + 1)[:, None] == cohort, np.float64)


def _normal_equations(drivers: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Return the equations for hourly coefficients, from standardised (n, T, k) drivers and their errors."""
    homes, hours, count = drivers.shape
    inverse, flat = np.linalg.inv(own_correlation(hours)), drivers.reshape(homes, hours * count)
    pull = np.einsum("itk,it->tk", drivers, errors @ inverse)
    return (flat.T @ flat) * np.kron(inverse, np.ones((count, count))), pull.ravel()
