"""Where a home's baseload ends and its thermal load begins.

The load in comfortable weather is the first guess at the baseload. It is too high where the equipment never
rests, and unreliable where the history has no comfortable weather. Mild nights show whether it rests.
"""

from dataclasses import dataclass

import numpy as np

from scheduling.thermal.conditions import Bools, Conditions, Floats, Ints
from scheduling.thermal.model.adjustment import expected_loads
from scheduling.thermal.model.chain import Chain
from scheduling.thermal.model.signature import Arm
from scheduling.thermal.readings import quantiles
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
_NIGHT_HOURS = (1, 5)
_MILD_F, _MILD_WITHIN_F = 62.0, (4.0, 12.0)
_MILD_HOURS = 40
"""The mildest night hours are those within 4 °F of mild or, to make up this number, within 12 °F."""
_FEWEST_PAIRS = 16
_PERSISTENCE = (0.3, 0.5)
"""The correlation of a mild night's hours below which equipment surely rests, and above which it may not."""
_QUIET_FLOORS = (1.5, 2.0)
"""The same for those nights' median, as a multiple of the floor. A water heater or a pump raises it."""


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


@dataclass(frozen=True)
class MildNights:
    """What a home's mildest nights show of its baseload."""

    resting: float = 0.0
    """How sure it is, from 0 to 1, that the equipment is off in them."""
    load: float = 0.0
    """Their median standardised load."""

    @classmethod
    def of(cls, load: Floats, conditions: Conditions) -> "MildNights":
        """Judge (T,) standardised loads, NaN in gaps.

        Equipment that runs uses more on some nights than on others, hour after hour. Appliances come and go.
        """
        hours, off_f = conditions.once(_night_hours)
        read = ~np.isnan(load[hours])
        hours, off_f = hours[read], off_f[read]
        mild = np.sort(hours[off_f <= np.clip(off_f[:_MILD_HOURS].max(initial=0), *_MILD_WITHIN_F)])
        if (pairs := np.diff(mild) == 1).sum() < _FEWEST_PAIRS:
            return cls()
        median, high = quantiles(load[mild], 0.5, 0.9)
        apart = np.minimum(load[mild], high)
        apart -= apart.mean()
        persistence = (apart[1:] * apart[:-1])[pairs].mean() / ((apart**2).mean() + 1e-12)
        return cls(float(np.interp(persistence, _PERSISTENCE, (1, 0))), median)


def _night_hours(conditions: Conditions) -> tuple[Ints, Floats]:
    """Return the night hours, mildest first, and how many °F each is from mild."""
    hour, off_f = conditions.clock_hour, np.abs(conditions.felt_f - _MILD_F)
    hours = np.flatnonzero((hour >= _NIGHT_HOURS[0]) & (hour <= _NIGHT_HOURS[1]))
    hours = hours[np.argsort(off_f[hours], kind="stable")]
    return hours, off_f[hours]


def fit_comfort(
    chain: Chain,
    adjustment: Floats,
    arms: tuple[Arm, Arm],
    *,
    seen_f: tuple[float, float],
    floor: float,
    zero: float,
    nights: MildNights,
    exposure: Exposure,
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
    floors = (nights.load - zero) / max(floor - zero, 1e-9)
    resting = nights.resting * float(np.interp(floors, _QUIET_FLOORS, (1, 0)))
    least += resting * max(nights.load - least, 0)
    return Comfort(temp_f, float(unseen), float(at_night * (1 - resting)), least)
