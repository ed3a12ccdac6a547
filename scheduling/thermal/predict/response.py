"""The thermal response: how much less a home uses when the weather is one step nearer comfort.

It is the whole change in expected load, not the slope within a state, because milder weather also moves a
home out of its cooling or heating state.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scheduling.thermal.conditions import Bools, Conditions, Floats
from scheduling.thermal.model.adjustment import expected_loads
from scheduling.thermal.model.chain import COOLING, HEATING, STATES, Outlook
from scheduling.thermal.model.signature import Arm
from scheduling.thermal.model.thermal_model import ThermalModel, adjusted_chains, columns

_COOLING_SEASON_ABOVE_F = 50.0
_HEATING_SEASON_BELOW_F = 68.0
_RUNNING_IN_OTHER_STATES = 0.2
"""The chance that the equipment runs in an hour that the chain puts in another state."""
_EVEN_SHARE = 0.1
_LONGEST_DAY = 25


@dataclass(frozen=True)
class Response:
    """One day's response of n homes.

    A home's response in hour t is the random variable `mean[t] * (1 + error) * running / P(running)`, where
    `running` is 1 if the equipment runs and 0 if not.
    """

    mean: Floats
    """(n, hours) positive cooling, negative heating."""
    relative_sd: Floats
    """(n, hours) the standard deviation of the relative estimation error, which the day's hours share."""
    running_by_state: Floats
    """(n, hours, 4) the chance that the equipment runs, given the state."""
    running: Floats
    """(n, hours) the chance that it runs."""

    @property
    def variance(self) -> Floats:
        return self.mean**2 * ((1 + self.relative_sd**2) / self.running - 1)


def sheddable(
    models: Sequence[ThermalModel], conditions: Conditions, usual: Outlook, thermal: Floats, step_f: float
) -> Response:
    """Return the standardised load that a setback of `step_f` °F sheds in the last hours of `conditions`.

    `thermal` is the (n, hours) standardised thermal load in those hours.
    """
    hours, comfort = thermal.shape[1], columns([model.record for model in models]).comfort
    day = slice(hours if hours <= _LONGEST_DAY else 24)  # later hours must not affect the day's level
    soaked_f, day_f = conditions.soaked_f[-hours:], conditions.felt_f[-hours:][day].mean()

    def shed(arms: list[Arm], sign: int, in_season: Bools) -> tuple[Floats, Floats]:
        arm, milder = columns(arms), usual.mean[:, -hours:].copy()
        able = np.asarray(arm.detected & in_season.any())
        if rows := np.flatnonzero(able).tolist():
            nearer = conditions.shifted(-sign * step_f)
            milder[rows] = expected_loads(
                *adjusted_chains([models[n] for n in rows]), nearer, len(conditions) - hours
            ).mean
        hourly = np.clip(usual.mean[:, -hours:] - milder, 0, thermal)
        # Equipment that never rests has something to shed before the load starts to rise.
        away = np.clip(sign * (day_f - comfort.temp_f) / step_f - 0.5, 0, 1)
        running = np.maximum(arm.slope * sign * (day_f - arm.balance_f), 0) + away * comfort.at_night
        # In a wind, each degree of setback spares more heat.
        felt_step_f = step_f * (1 + (sign < 0) * conditions.draught[-hours:][day].mean())
        daily = np.where(able, np.minimum(running, arm.slope * felt_step_f), 0)
        combined, disagreement = _combine(hourly, daily, day)
        return in_season * combined, np.where(able, np.hypot(arm.relative_sd, disagreement), 0)

    cool, cool_sd = shed([model.cooling for model in models], 1, soaked_f > _COOLING_SEASON_ABOVE_F)
    heat, heat_sd = shed([model.heating for model in models], -1, soaked_f < _HEATING_SEASON_BELOW_F)
    cooling = cool >= heat
    in_state = np.arange(STATES) == np.where(cooling, COOLING, HEATING)[..., None]
    running_by_state = np.where(in_state, 1.0, _RUNNING_IN_OTHER_STATES)
    return Response(
        mean=np.where(cooling, cool, -heat),
        relative_sd=np.where(cooling, cool_sd, heat_sd),
        running_by_state=running_by_state,
        running=np.minimum((running_by_state * usual.occupancy[:, -hours:]).sum(axis=2), 1),
    )


def _combine(hourly: Floats, daily: Floats, day: slice) -> tuple[Floats, Floats]:
    """Return the (n, hours) combined estimate, and the (n, 1) relative disagreement of its two sources.

    It has the hourly model's shape, at the mean of that model's level and the signature's. The two err in
    different ways, and their mean follows measured HVAC circuits better than either.
    """
    own = hourly[:, day].mean(axis=1, keepdims=True)
    level = (own + daily) / 2
    shape = hourly + _EVEN_SHARE * np.maximum(daily - own, 0)
    with np.errstate(invalid="ignore"):
        scaled, apart = (
            level * shape / shape[:, day].mean(axis=1, keepdims=True),
            np.abs(daily - level) / level,
        )
    return np.where(level == 0, hourly, scaled), np.where(level == 0, 0, apart)
