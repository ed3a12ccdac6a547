"""The thermal response: how much less a home uses when the weather is one step nearer comfort.

It is the whole change in expected load, not the slope within a state, because milder weather also moves a
home out of its cooling or heating state.
"""

from dataclasses import dataclass

import numpy as np

from scheduling.thermal.adjustment import expected_load
from scheduling.thermal.chain import COOLING, HEATING, STATES, Outlook
from scheduling.thermal.conditions import Bools, Conditions, Floats
from scheduling.thermal.model import ThermalModel
from scheduling.thermal.signature import Arm

_COOLING_SEASON_ABOVE_F = 50.0
_HEATING_SEASON_BELOW_F = 68.0
_RUNNING_IN_OTHER_STATES = 0.2
"""The chance that the equipment runs in an hour that the chain puts in another state."""
_EVEN_SHARE = 0.1
_LONGEST_DAY = 25


@dataclass(frozen=True)
class Response:
    """One day's response. In hour t it is `mean[t] * (1 + error) * running / P(running)`."""

    mean: Floats
    """(hours,) positive cooling, negative heating."""
    relative_sd: Floats
    """(hours,) of the error, which is one for the whole day: how well the history pins the response down."""
    running_by_state: Floats
    """(hours, 4) the chance that the equipment runs, given the state."""
    running: Floats
    """(hours,) the chance that it runs."""

    @property
    def variance(self) -> Floats:
        return self.mean**2 * ((1 + self.relative_sd**2) / self.running - 1)


def sheddable(
    model: ThermalModel, conditions: Conditions, usual: Outlook, thermal: Floats, step_f: float
) -> Response:
    """The standardised load shed by a setback of `step_f` in the last hours, whose thermal load is given."""
    hours, comfort = thermal.size, model.record.comfort
    day = slice(hours if hours <= _LONGEST_DAY else 24)  # hours beyond it must not tilt its level
    soaked_f, day_f = conditions.soaked_f[-hours:], conditions.felt_f[-hours:][day].mean()

    def shed(arm: Arm, sign: int, in_season: Bools) -> tuple[Floats, float]:
        if not (arm.detected and in_season.any()):
            return np.zeros(hours), 0.0
        milder = expected_load(model.chain, model.adjustment, conditions.shifted(-sign * step_f))
        hourly = np.clip((usual.mean - milder.mean)[-hours:], 0, thermal)
        # Equipment that never rests has something to shed before the load starts to rise.
        away = np.clip(sign * (day_f - comfort.temp_f) / step_f - 0.5, 0, 1)
        running = max(arm.slope * sign * (day_f - arm.balance_f), 0) + away * comfort.at_night
        daily = min(running, arm.slope * step_f)
        combined, disagreement = _combine(hourly, daily, day)
        return in_season * combined, float(np.hypot(arm.relative_sd, disagreement))

    cool, cool_sd = shed(model.cooling, 1, soaked_f > _COOLING_SEASON_ABOVE_F)
    heat, heat_sd = shed(model.heating, -1, soaked_f < _HEATING_SEASON_BELOW_F)
    cooling = cool >= heat
    in_state = np.arange(STATES) == np.where(cooling, COOLING, HEATING)[:, None]
    running_by_state = np.where(in_state, 1.0, _RUNNING_IN_OTHER_STATES)
    return Response(
        mean=np.where(cooling, cool, -heat),
        relative_sd=np.where(cooling, cool_sd, heat_sd),
        running_by_state=running_by_state,
        running=np.minimum((running_by_state * usual.occupancy[-hours:]).sum(axis=1), 1),
    )


def _combine(hourly: Floats, daily: float, day: slice) -> tuple[Floats, float]:
    """The hourly model's shape, at the mean of its level and the signature's; and how far the two differ.

    They err in different ways, and their mean follows measured HVAC circuits better than either.
    """
    level = (hourly[day].mean() + daily) / 2
    if level == 0:
        return hourly, 0.0
    shape = hourly + _EVEN_SHARE * max(daily - hourly[day].mean(), 0)
    return level * shape / shape[day].mean(), float(abs(daily - level) / level)
