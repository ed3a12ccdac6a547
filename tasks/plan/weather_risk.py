"""What the error of the weather forecast adds to the uncertainty of the homes' load."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scheduling.forecast_error import ForecastError
from tasks.forecast.cube import FleetForecast

# Where a plan acts, it stays this many standard deviations of the load forecast under a limit.
MARGIN_SDS = 0.5
# A cap's margin is at most this share of the load's excess over it.
_MOST_MARGIN_SHARE = 0.5


def weather_variance(
    fleet: FleetForecast, error: ForecastError | None, group: NDArray[np.intp] | None = None, groups: int = 1
) -> NDArray[np.float64]:
    """Return the (groups, tau) variance in kWh² of each group's load that is due to the forecast's error.

    `group` (N,) numbers each home's group, or is -1 for none. By default the whole fleet is one group.
    """
    response = fleet.cube["response"].to_numpy()[..., 0]
    if error is None:
        return np.zeros((groups, response.shape[1]))
    keys = [np.zeros(len(response), int) if group is None else group, fleet.premises["station_id"].to_numpy()]
    kw_per_f = pd.DataFrame(response).groupby(keys).sum()
    together, apart = kw_per_f.groupby(level=0).sum() ** 2, (kw_per_f**2).groupby(level=0).sum()
    variance = error.rms_f**2 * (error.shared * together + (1 - error.shared) * apart)
    return variance.reindex(range(groups), fill_value=0).to_numpy(np.float64)


def cap_margin_kw(fleet: FleetForecast, error: ForecastError | None, excess_kw: NDArray[np.float64]) -> float:
    """Return how far under its cap a plan aims, given the (tau,) load above the cap."""
    sd_kw = np.sqrt(weather_variance(fleet, error)[0, excess_kw.argmax()])
    return float(min(MARGIN_SDS * sd_kw, _MOST_MARGIN_SHARE * excess_kw.max()))
