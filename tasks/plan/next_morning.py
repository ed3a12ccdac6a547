"""The morning after the planned day: an estimate of its load, and how much of that counts against a plan."""

import numpy as np
from numpy.typing import NDArray

from scheduling.delivery import AFTER_MIDNIGHT
from tasks.days import Day


def through_next_morning(
    load_kw: NDArray[np.float64], day: Day, snapback_kw: NDArray[np.float64] | None = None
) -> NDArray[np.float64]:
    """Extend the day's load (..., tau) to (..., horizon) by repeating it at the same clock hours.

    `snapback_kw` (..., AFTER_MIDNIGHT) is the part that yesterday's event adds, which is not repeated.
    """
    usual_kw = load_kw.copy()
    if snapback_kw is not None:
        usual_kw[..., :AFTER_MIDNIGHT] -= snapback_kw
    return np.concatenate([load_kw, usual_kw[..., day.same_clock_hours(AFTER_MIDNIGHT)]], axis=-1)


def attributable_load(
    usual_kw: NDArray[np.float64],
    saved_kwh: NDArray[np.float64],
    limit_kw: NDArray[np.float64] | float,
    trace_kw: NDArray[np.float64] | float,
) -> NDArray[np.float64]:
    """Return the load (..., horizon) under a plan, with minus infinity in hours that it is not judged on.

    The next morning's own load is for the next day's plan to shed. So it counts only up to the limit, and
    only in an hour that this plan takes over the limit by adding more than `trace_kw`.
    """
    after = np.arange(usual_kw.shape[-1]) >= usual_kw.shape[-1] - AFTER_MIDNIGHT
    load_kw = np.where(after, np.minimum(usual_kw, limit_kw), usual_kw) - saved_kwh
    return np.where(~after | ((load_kw > limit_kw) & (-saved_kwh > trace_kw)), load_kw, -np.inf)
