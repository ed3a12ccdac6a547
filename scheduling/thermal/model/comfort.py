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
from scheduling.thermal.wind import Exposure

_CANDIDATES_F = (56.0, 59.0, 62.0, 65.0, 68.0)
_TWO_DAYS = Conditions(np.zeros(48), np.arange(48) % 24, np.full(48, 2))
_HEATING_ENDS_F = 60.0
_COOLING_STARTS_F = 67.0
_QUIETEST_HOURS = 6
_LEAST_SHARE_OF_FLOOR = 0.5
_HEATING_PER_NIGHT = 1.0
_COOLING_PER_NIGHT = 1.8
"""The ratio of the equipment's daily mean use to its use at night, in comfortable weather. It is higher for
cooling because sun and cooking add heat by day."""


@dataclass(frozen=True)
class Comfort:
    """The parameters that separate a home's baseload from its thermal load. Loads are standardised."""

    temp_f: float
    """The steady outdoor temperature at which the home uses least."""
    unseen: float
    """The thermal load left at `temp_f`, extrapolated by the signature if the history had no mild days."""
    at_night: float
    """The load above the floor in the quietest hours at `temp_f`, which is attributed to the equipment."""
    least: float
    """The lowest that the baseload can be."""

    def restless(self, warm: Bools) -> Floats:
        """Return (T,) what the equipment uses even in comfortable weather."""
        return self.at_night * np.where(warm, _COOLING_PER_NIGHT, _HEATING_PER_NIGHT)

    def baseload(self, comfortable: Floats, warm: Bools) -> Floats:
        """Return the (T,) baseload, given the expected load at `temp_f`."""
        return np.maximum(comfortable - self.unseen - self.restless(warm), self.least)


def fit_comfort(
    chain: Chain,
    adjustment: Floats,
    arms: tuple[Arm, Arm],
    *,
    seen_f: tuple[float, float],
    floor: float,
    zero: float,
    exposure: Exposure = Exposure.NONE,
) -> Comfort:
    """Find the temperature at which a home uses least, and the thermal load that remains there.

    `arms` are cooling and heating, and `seen_f` is the range of the history's daily temperatures. `floor` is
    the load that the home seldom goes below and `zero` is 0 kWh, both standardised.
    """

    def day_at(temp_f: float) -> Floats:
        return expected_loads(
            [chain], [adjustment], _TWO_DAYS.under(exposure).held_at(temp_f), 24
        ).mean.ravel()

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
