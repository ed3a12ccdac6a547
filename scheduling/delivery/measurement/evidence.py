"""What one event says of the response: the normal equations of a generalised least-squares fit.

In each hour, a home's shortfall from its forecast is what it saved, plus the forecast's error. Homes that did
not move their setpoint show that error, and so do the hours before the event. The others are summed, since
their sum is what is promised. A fit home by home would be drawn towards no response, because one home's
forecast is noisy and the plan prefers those that err its way.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from scheduling.delivery.measurement.errors import (
    DRIVER_MEAN,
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
_MOST_SDS = 2.5


@dataclass(frozen=True, eq=False)
class Evidence:
    """An event, over its T `hours`. `rows` are the m homes that moved their setpoint.

    read, shortfall, variance: (m, T) for those homes. The shortfall is less the forecast's usual error.
    drivers: (T, k) the sum of their drivers.
    precision, pull: (T k, T k) and (T k,), the normal equations of the shared error, from the other homes.
    """

    event: Observed
    hours: Integers
    rows: Integers
    read: NDArray[np.bool_]
    shortfall: Floats
    variance: Floats
    drivers: Floats
    precision: Floats
    pull: Floats

    @classmethod
    def of(cls, event: Observed) -> "Evidence":
        first, last = np.flatnonzero(event.affected.any(axis=0))[[0, -1]]
        hours, moved = np.arange(max(first - _HOURS_BEFORE, 0), last + 1), event.obeyed_f.any(axis=1)
        read = (np.isfinite(event.shortfall) & ~event.in_next_event)[:, hours]
        drivers = np.stack([event.drivers(hour)[:, :_DRIVERS] for hour in hours], axis=1) * read[..., None]
        shortfall = np.where(read, event.shortfall[:, hours], 0) - drivers @ DRIVER_MEAN[:_DRIVERS]
        # The floor keeps small, steady homes from outweighing the large ones that dominate a plan.
        forecast = np.where(read, event.variance[:, hours], 0)
        floor = np.ma.median(np.ma.masked_array(forecast, ~read), axis=0).filled(0)
        variance = OWN_SPREAD**2 * (forecast + floor) / 2 + 1e-12

        sd = np.sqrt(variance[~moved])
        precision, pull = _normal_equations(
            drivers[~moved] / sd[..., None], np.clip(shortfall[~moved] / sd, -_MOST_SDS, _MOST_SDS)
        )
        precision += np.kron(
            np.linalg.inv(shared_correlation(len(hours))), np.diag(DRIVER_SD[:_DRIVERS] ** -2)
        )
        own = read[moved], shortfall[moved], variance[moved], drivers[moved].sum(axis=0)
        return cls(event, hours, np.flatnonzero(moved), *own, precision, pull)

    def equations(self, saved: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """Return the (P, P) matrix and (P,) right side for P unknowns, with the errors integrated out.

        `saved` (m, T) is what the model expects of `rows`, and `slopes` (T, P) how the sum of their readings
        depends on the unknowns.
        """
        count, saved = len(self.hours), saved * self.read
        variance = self.variance + (own_relative_sd(self.event.homes)[self.rows, None] * saved) ** 2
        most = _MOST_SDS * np.sqrt(variance)
        left = np.clip(self.shortfall - saved, -most, most).sum(axis=0)
        sd = np.sqrt((variance * self.read).sum(axis=0))
        shared = np.einsum("tk,ts->tsk", self.drivers, np.eye(count)).reshape(count, -1)
        solved = np.linalg.solve(self.precision, np.column_stack([shared.T, self.pull]))
        covariance = np.outer(sd, sd) * own_correlation(count) + shared @ solved[:, :-1]
        covariance += np.diag((HOURLY_MODEL_SD * saved.sum(axis=0)) ** 2 + 1e-12)
        weighted = np.linalg.solve(covariance, slopes).T
        return weighted @ slopes, weighted @ (left - shared @ solved[:, -1])


def _normal_equations(drivers: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Return the equations for hourly coefficients, from standardised (n, T, k) drivers and their errors."""
    homes, hours, count = drivers.shape
    inverse, flat = np.linalg.inv(own_correlation(hours)), drivers.reshape(homes, hours * count)
    pull = np.einsum("itk,it->tk", drivers, errors @ inverse)
    return (flat.T @ flat) * np.kron(inverse, np.ones((count, count))), pull.ravel()
