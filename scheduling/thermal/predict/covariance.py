"""One premise's full covariances over the day: the paper's W and V. Scheduling needs only W's diagonal."""

import numpy as np

from scheduling.thermal.conditions import RECENT_HOURS, Conditions, Floats
from scheduling.thermal.model.chain import outlook, path_covariance, state_means, transitions
from scheduling.thermal.model.thermal_model import ThermalModel
from scheduling.thermal.predict.forecast import forecast_group


def covariances(
    model: ThermalModel, recent_kwh: Floats, conditions: Conditions, *, hours: int, step_f: float
) -> tuple[Floats, Floats]:
    """Return the covariances W (response, (kWh/°F)²) and V (baseload, kWh²), each (hours, hours).

    The arguments are those of `forecast_homes` for one home, and the diagonals are its variances. Hours are
    correlated because the chain's states persist, and in W also because they share the estimation error.
    """
    if np.shape(recent_kwh) != (RECENT_HOURS,):
        raise ValueError(f"recent_kwh has shape {np.shape(recent_kwh)}, not {(RECENT_HOURS,)}")
    conditions = conditions.under(model.exposure)
    home = forecast_group([model], np.asarray(recent_kwh)[None], conditions, hours, step_f)
    chain, response, day = model.chain, home.response, slice(-hours, None)

    steps = transitions(chain.logits, conditions.drivers[day])
    running = path_covariance(steps, outlook(chain, conditions).occupancy[day], response.running_by_state[0])
    both_running = 1 + running / np.outer(response.running[0], response.running[0])
    both_errors = 1 + np.outer(response.relative_sd[0], response.relative_sd[0])
    w = np.outer(response.mean[0], response.mean[0]) * (both_errors * both_running - 1)
    np.fill_diagonal(w, response.variance[0])

    comfortable = conditions.held_at(model.record.comfort_f)
    at_comfort = outlook(chain, comfortable)
    steps = transitions(chain.logits, comfortable.drivers[day])
    v = path_covariance(steps, at_comfort.occupancy[day], state_means(chain, comfortable)[day])
    to_kwh = np.sqrt(home.baseload_variance[0] / at_comfort.variance[day])
    v *= np.outer(to_kwh, to_kwh)
    np.fill_diagonal(v, home.baseload_variance[0])
    return w, v
