"""The morning after the planned day: the load that stands in for it, and a plan's part in that."""

import numpy as np
from numpy.typing import NDArray

from scheduling.delivery import AFTER_MIDNIGHT
from tasks.days import Day


def through_next_morning(
    load_kw: NDArray[np.float64], day: Day, snapback_kw: NDArray[np.float64] | None = None
) -> NDArray[np.float64]:
    """(..., horizon) from the day's (..., tau) load, which stands in for the same hours of the clock.

    `snapback_kw` (..., AFTER_MIDNIGHT) is the part that yesterday's event adds, and does not come again.
    """
    usual_kw = load_kw.copy()
    if snapback_kw is not None:
        usual_kw[..., :AFTER_MIDNIGHT] -= snapback_kw
    return np.concatenate([load_kw, usual_kw[..., day.same_clock_hours(AFTER_MIDNIGHT)]], axis=-1)


def answered_for(
    usual_kw: NDArray[np.float64],
    saved_kwh: NDArray[np.float64],
    limit_kw: NDArray[np.float64] | float,
    trace_kw: NDArray[np.float64] | float,
) -> NDArray[np.float64]:
    """(..., horizon) the load under a plan, and minus infinity in the hours that are not the plan's matter.

    The next morning's own load is that day's to shed, so it counts only up to the limit, and only in an hour
    that the plan takes over the limit by adding more than `trace_kw`.
    """
    after = np.arange(usual_kw.shape[-1]) >= usual_kw.shape[-1] - AFTER_MIDNIGHT
    load_kw = np.where(after, np.minimum(usual_kw, limit_kw), usual_kw) - saved_kwh
    return np.where(~after | ((load_kw > limit_kw) & (-saved_kwh > trace_kw)), load_kw, -np.inf)
