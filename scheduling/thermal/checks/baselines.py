"""The field's usual forecasts, to score the model against.

Both take (n, T) history up to the reading cut-off, and conditions from its first hour to the end of the day
forecast. They return (n, hours), NaN for a home with no readings to go on.
"""

import numpy as np

from scheduling.thermal.conditions import Conditions, Floats
from scheduling.thermal.regression import Design, Term

_KNOTS_F = (30.0, 45.0, 55.0, 65.0, 75.0, 90.0)


def ten_day_mean(kwh: Floats, conditions: Conditions, *, hours: int) -> Floats:
    """Forecast each clock hour as the mean of its last ten readings."""
    clock_hour = conditions.clock_hour[: kwh.shape[1]]
    by_hour = np.full((len(kwh), 24), np.nan)
    for hour in range(24):
        newest_first = kwh[:, clock_hour == hour][:, ::-1]
        read = np.isfinite(newest_first)
        used = read & (read.cumsum(axis=1) <= 10)
        total = np.where(used, newest_first, 0).sum(axis=1)
        np.divide(total, used.sum(axis=1), out=by_hour[:, hour], where=used.any(axis=1))
    return by_hour[:, conditions.clock_hour[-hours:]]


def towt_regression(kwh: Floats, conditions: Conditions, *, hours: int) -> Floats:
    """Forecast by time-of-week and temperature (TOWT): 168 hourly levels plus a piecewise linear curve."""
    temp_f = conditions.bridged_f
    terms = [Term(1.0, 1e-3, 24 * conditions.weekday + conditions.clock_hour, 168), Term(1.0, 1e-9)]
    terms += [Term((temp_f - 65) / 10, 0.1), *(Term(np.maximum(temp_f - k, 0) / 10, 1.0) for k in _KNOTS_F)]
    design = Design.of(terms, len(conditions))
    predicted = np.full((len(kwh), hours), np.nan)
    for home, readings in enumerate(np.array(kwh, np.float64, order="C")):
        usable = np.isfinite(readings) & conditions.known[: readings.size]
        if usable.any():
            predicted[home] = design.predict(design.fit(readings, usable * 1.0), len(conditions) - hours)
    return predicted
