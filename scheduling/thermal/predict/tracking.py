"""Track how a home has recently departed from its model, with a Kalman filter on the residuals.

A residual is the sum of a passing disturbance, a shift of the whole level (a holiday, a guest), a gain on the
thermal load (a new setpoint, equipment switched off), a briefer gain (windy or cloudy weather), a shift of
that clock hour (a new timer), and noise. Each part decays at its own rate.
"""

from functools import lru_cache

import numpy as np

from scheduling.thermal.conditions import Floats, Ints
from scheduling.threads import kernel

_PASSING, _LEVEL, _GAIN, _BRIEF_GAIN, _FIRST_HOUR = range(5)
_PARTS = _FIRST_HOUR + 24
_ROW = 32  # `_PARTS`, padded to whole vectors

# Chosen by backtest on the Vermont and Swiss fleets. The error is flat around these values.
_HALF_LIFE_HOURS = np.array([2, 6 * 24, 10 * 24, 24, *[30 * 24] * 24])
_KEEP = 0.5 ** (1 / _HALF_LIFE_HOURS)
_VARIANCE = np.array([0.3, 0.04, 0.03, 0.03, *[0.1] * 24])
"""Each part's prior variance, relative to the home's hourly variance or (gains) the squared thermal load."""
_NOISE_SHARE = 0.5
_OUTLIER_SDS = 6.0


def track(
    residual: Floats, sd: Floats, thermal: Floats, typical_sd: float, clock_hour: Ints, known_hours: Ints
) -> tuple[Floats, Floats]:
    """Return the correction to the standardised load and the lasting gain on the thermal load, each (T,).

    `residual` covers the start of the T hours, with NaN in gaps. Hour t is corrected from the first
    `known_hours[t]` residuals alone, so past hours show how the forecast would have fared. There may be up to
    1,000 residuals, beyond which the passing part's scale would underflow.
    """
    prior = _VARIANCE * typical_sd**2
    for unscaled in (_PASSING, _GAIN, _BRIEF_GAIN):
        prior[unscaled] = _VARIANCE[unscaled]
    estimates = _filter(residual, sd, thermal, clock_hour, _KEEP, prior)
    return _carried(estimates, sd, thermal, clock_hour, known_hours, _kept_after(sd.size))


@lru_cache(maxsize=16)
def _kept_after(hours: int) -> Floats:
    """Return the (hours + 1, 5) share of each kind of part that is left after 0, 1, ... hours."""
    return np.asarray(0.5 ** (np.arange(hours + 1)[:, None] / _HALF_LIFE_HOURS[: _FIRST_HOUR + 1]))


@kernel
def _filter(residual: Floats, sd: Floats, thermal: Floats, hour: Ints, keep: Floats, prior: Floats) -> Floats:
    """Return the (R + 1, parts) estimates of each part after 0, 1, ..., R residuals."""
    estimates, towards = np.zeros((residual.size + 1, _PARTS)), np.zeros(_ROW)
    # The posterior covariance of parts i and j is the prior's less scale[i] * scale[j] * learnt[i * _ROW +
    # j]. Decay then updates only `scale`, one value for each part and not for each pair.
    learnt, scale = np.zeros(_PARTS * _ROW), np.ones(_PARTS)
    # A loop of a length known when compiling would be unrolled, and not vectorised.
    parts, row = keep.size, keep.size + _ROW - _PARTS
    for t in range(residual.size):
        for i in range(parts):
            estimates[t + 1, i] = keep[i] * estimates[t, i]
        if not np.isnan(residual[t]):
            own = _FIRST_HOUR + hour[t]
            seen = (
                (_PASSING, sd[t]),
                (_LEVEL, 1.0),
                (_GAIN, thermal[t]),
                (_BRIEF_GAIN, thermal[t]),
                (own, 1.0),
            )
            passing, level, clock = sd[t] * scale[_PASSING], scale[_LEVEL], scale[own]
            gain, brief_gain = thermal[t] * scale[_GAIN], thermal[t] * scale[_BRIEF_GAIN]
            for i in range(row):
                towards[i] = -(
                    passing * learnt[_PASSING * _ROW + i]
                    + level * learnt[_LEVEL * _ROW + i]
                    + gain * learnt[_GAIN * _ROW + i]
                    + brief_gain * learnt[_BRIEF_GAIN * _ROW + i]
                    + clock * learnt[np.uint64(own * _ROW + i)]
                )
            spread, surprise = _NOISE_SHARE * sd[t] ** 2, residual[t]
            for i, loading in seen:
                towards[i] += loading * prior[i] / scale[i]
                spread += loading * scale[i] * towards[i]
                surprise -= loading * estimates[t + 1, i]
            limit, trust = _OUTLIER_SDS * np.sqrt(spread), 1 / spread
            step = trust * min(max(surprise, -limit), limit)
            for i in range(parts):
                estimates[t + 1, i] += step * scale[i] * towards[i]
            for j in range(row):
                taught = trust * towards[j]
                for i in range(_PARTS):
                    learnt[i * _ROW + j] += taught * towards[i]
        for i in range(parts):
            scale[i] *= keep[i]
    return estimates


@kernel
def _carried(
    estimates: Floats, sd: Floats, thermal: Floats, hour: Ints, known_hours: Ints, kept_after: Floats
) -> tuple[Floats, Floats]:
    """Return each hour's correction and lasting gain, by decaying the last estimates that it may use."""
    correction, gain = np.empty(sd.size), np.empty(sd.size)
    for t in range(sd.size):
        then, left = estimates[known_hours[t]], kept_after[t + 1 - known_hours[t]]
        gain[t] = then[_GAIN] * left[_GAIN]
        correction[t] = sd[t] * then[_PASSING] * left[_PASSING] + then[_LEVEL] * left[_LEVEL]
        correction[t] += thermal[t] * (gain[t] + then[_BRIEF_GAIN] * left[_BRIEF_GAIN])
        correction[t] += then[_FIRST_HOUR + hour[t]] * left[_FIRST_HOUR]
    return correction, gain
