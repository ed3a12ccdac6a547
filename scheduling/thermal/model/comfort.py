"""Where a home's baseload ends and its thermal load begins.

The load in comfortable weather is the first guess at the baseload. It is too high where the equipment never
rests, and unreliable where the history has no comfortable weather.
"""

from dataclasses import dataclass

import numpy as np

from scheduling.thermal.conditions import Bools, Conditions, Floats
from scheduling.thermal.model.adjustment import expected_loads
from scheduling.thermal.model.chain import Chain
from scheduling.thermal.model.signature import Arm

_CANDIDATES_F = (56.0, 59.0, 62.0, 65.0, 68.0)
_TWO_DAYS = Conditions(np.zeros(48), np.arange(48) % 24, np.full(48, 2))
_HEATING_ENDS_F = 60.0
_COOLING_STARTS_F = 67.0
_QUIETEST_HOURS = 6
_LEAST_SHARE_OF_FLOOR = 0.5
_HEATING_PER_NIGHT = 1.0
_COOLING_PER_NIGHT = 1.8
"""A day's mean use in comfortable weather against the night's. Sun and cooking add to cooling by day."""


@dataclass(frozen=True)
class Comfort:
    """Loads are standardised."""

    temp_f: float
    """The steady outdoor temperature at which the home uses least."""
    unseen: float
    """What the signature takes off the load there, if the history never came so close to comfort."""
    at_night: float
    """What the load there still exceeds the floor by in the quietest hours. It is put down to equipment."""
    least: float
    """The lowest that the baseload can be."""

    def restless(self, warm: Bools) -> Floats:
        """(T,) what the equipment uses even in comfortable weather."""
        return self.at_night * np.where(warm, _COOLING_PER_NIGHT, _HEATING_PER_NIGHT)

    def baseload(self, comfortable: Floats, warm: Bools) -> Floats:
        """(T,) from the load at `temp_f`."""
        return np.maximum(comfortable - self.unseen - self.restless(warm), self.least)


def fit_comfort(
    chain: Chain,
    adjustment: Floats,
    arms: tuple[Arm, Arm],
    *,
    seen_f: tuple[float, float],
    floor: float,
    zero: float,
) -> Comfort:
    """`arms` are cooling and heating, `seen_f` the history's range of days, and `zero` a load of 0 kWh."""

    def day_at(temp_f: float) -> Floats:
        return expected_loads([chain], [adjustment], _TWO_DAYS.held_at(temp_f), 24).mean.ravel()

    days = {temp_f: day_at(temp_f) for temp_f in _CANDIDATES_F}
    temp_f = min(days, key=lambda candidate: days[candidate].sum())
    day = np.maximum(days[temp_f], floor)

    (cooling, heating), (coldest_f, hottest_f) = arms, seen_f
    too_hot = cooling.slope * max(coldest_f - _COOLING_STARTS_F, 0)
    too_cold = heating.slope * max(_HEATING_ENDS_F - hottest_f, 0)
    unseen, least = 0.0, floor
    if too_hot or too_cold:
        least = min(floor, zero + _LEAST_SHARE_OF_FLOOR * (floor - zero))
        mildest = day_at(round(coldest_f if too_hot else hottest_f)).mean()
        unseen = max(day.mean() - (mildest - too_hot - too_cold), 0)
    at_night = max(np.sort(day)[:_QUIETEST_HOURS].mean() - unseen - floor, 0)
    return Comfort(temp_f, float(unseen), float(at_night), least)
