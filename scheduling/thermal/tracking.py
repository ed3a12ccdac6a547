"""Follow how a home has lately departed from its model, with a Kalman filter on the residuals.

A residual is the sum of a passing disturbance, a shift of the whole level (a holiday, a guest), a gain on the
thermal load (a new setpoint, equipment switched off), a briefer gain (a spell of wind or cloud), a shift of
that clock hour (a new timer), and noise. Each part fades at its own rate.
"""

import numpy as np
from numba import njit

from scheduling.thermal.conditions import Floats, Ints

_PASSING, _LEVEL, _GAIN, _SPELL, _FIRST_HOUR = range(5)
_PARTS = _FIRST_HOUR + 24

# Chosen by backtest on the Vermont and Swiss fleets. The error is flat around these values.
_HALF_LIFE_HOURS = np.array([2, 6 * 24, 10 * 24, 24, *[30 * 24] * 24])
_KEEP = 0.5 ** (1 / _HALF_LIFE_HOURS)
_VARIANCE = np.array([0.3, 0.04, 0.03, 0.03, *[0.1] * 24])
"""Of each part, as a share of the home's hourly variance; for the two gains, of the thermal load's square."""
_NOISE_SHARE = 0.5
_OUTLIER_SDS = 6.0


def track(
    residual: Floats, sd: Floats, thermal: Floats, typical_sd: float, clock_hour: Ints, known_hours: Ints
) -> tuple[Floats, Floats]:
    """The correction to the load and the lasting gain on the thermal load, each (T,).

    `residual` covers the first of the T hours, NaN in gaps. Hour t is corrected from the first
    `known_hours[t]` residuals alone, so past hours show how the forecast would have fared.
    """
    prior = _VARIANCE * typical_sd**2
    prior[[_PASSING, _GAIN, _SPELL]] = _VARIANCE[[_PASSING, _GAIN, _SPELL]]
    loading = np.column_stack([sd, np.ones(sd.size), thermal, thermal])
    estimates = _filter(residual, loading, clock_hour, _KEEP, prior)

    hours_ahead = np.arange(1, sd.size + 1) - known_hours
    fade = np.exp2(np.multiply.outer(hours_ahead, -1 / _HALF_LIFE_HOURS[: _FIRST_HOUR + 1]))
    whole_day = estimates[known_hours, :_FIRST_HOUR] * fade[:, :_FIRST_HOUR]
    own_hour = estimates[known_hours, _FIRST_HOUR + clock_hour] * fade[:, _FIRST_HOUR]
    return np.einsum("tp,tp->t", loading, whole_day) + own_hour, whole_day[:, _GAIN]


@njit(cache=True, nogil=True, error_model="numpy")
def _filter(residual: Floats, loading: Floats, hour: Ints, keep: Floats, prior: Floats) -> Floats:
    """(R + 1, parts) the estimate of each part after 0, 1, ..., R residuals."""
    estimates = np.zeros((residual.size + 1, _PARTS))
    covariance, towards = np.zeros((_PARTS, _PARTS)), np.empty(_PARTS)
    for i in range(_PARTS):
        covariance[i, i] = prior[i]
    for t in range(residual.size):
        own = _FIRST_HOUR + hour[t]
        passing, level, gain = loading[t, _PASSING], loading[t, _LEVEL], loading[t, _GAIN]
        for i in range(_PARTS):
            estimates[t + 1, i] = keep[i] * estimates[t, i]
            towards[i] = passing * covariance[_PASSING, i] + level * covariance[_LEVEL, i]
            towards[i] += gain * (covariance[_GAIN, i] + covariance[_SPELL, i]) + covariance[own, i]

        trust = 0.0
        if not np.isnan(residual[t]):
            surprise = residual[t] - estimates[t + 1, own]
            spread = _NOISE_SHARE * passing * passing + towards[own]
            for part in range(_FIRST_HOUR):
                surprise -= loading[t, part] * estimates[t + 1, part]
                spread += loading[t, part] * towards[part]
            limit, trust = _OUTLIER_SDS * np.sqrt(spread), 1 / spread
            for i in range(_PARTS):
                estimates[t + 1, i] += trust * towards[i] * min(max(surprise, -limit), limit)

        # What this hour taught and what the next will have forgotten, in one pass.
        for i in range(_PARTS):
            taught, kept = trust * towards[i], keep[i]
            for j in range(_PARTS):
                covariance[i, j] = (covariance[i, j] - taught * towards[j]) * (kept * keep[j])
            covariance[i, i] += prior[i] * (1 - kept * kept)
    return estimates
