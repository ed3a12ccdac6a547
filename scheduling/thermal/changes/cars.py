"""Detecting a new electric car: hours of high, steady use that start one day and ignore the weather."""

from dataclasses import dataclass, field

import numpy as np

from scheduling.thermal.conditions import Bools, Conditions, Floats
from scheduling.thermal.days import all_day_zero, best_step, by_day, degree_days
from scheduling.thermal.readings import quantiles
from scheduling.thermal.sketch import sketch

_LEAST_CHARGER_KW = 2.0
_LEAST_HOURS_CHARGE_KWH = 5.0
_FEWEST_CHARGES = 4
_LEAST_KWH_A_DAY = 3.0
_STEP_SDS = 3.4
_STEP_SDS_UNSETTLED = 5.0
_SETTLED_DAYS = 28
_TIMES_AS_MUCH = 2.5
_LEAST_SHARE_OF_DAYS = 0.06


@dataclass(frozen=True, eq=False)
class Charging:
    """The load that a car adds. Each array is (24,) by clock hour, and zero in hours of rare charging."""

    mean_kwh: Floats = field(default_factory=all_day_zero)
    variance: Floats = field(default_factory=all_day_zero)

    @property
    def found(self) -> bool:
        return bool(np.count_nonzero(self.mean_kwh))

    def hours(self, excess_kwh: Floats, conditions: Conditions) -> Bools:
        """Return a (T,) mask of likely charging hours, given the readings' excess over the other load."""
        return _around(_pulses(excess_kwh)) & (self.mean_kwh[conditions.clock_hour[: excess_kwh.size]] > 0)

    @classmethod
    def of(cls, excess_kwh: Floats, conditions: Conditions, start: int) -> "Charging":
        """Estimate the profile of a car that arrived at hour `start`.

        `excess_kwh` is the load above the expected in the first hours of `conditions`, NaN in gaps.
        """
        hour, read = conditions.clock_hour[: excess_kwh.size], ~np.isnan(excess_kwh)
        after, pulses = np.arange(excess_kwh.size) >= start, _pulses(excess_kwh)

        def hourly(values: Floats | Bools, when: Bools) -> Floats:
            return np.bincount(hour[when], values[when], 24) / np.maximum(
                np.bincount(hour[when], None, 24), 1
            )

        often = hourly(pulses, read & after) - hourly(pulses, read & ~after) > _LEAST_SHARE_OF_DAYS
        usual = often | np.roll(often, 1) | np.roll(often, -1)
        charged_kwh = np.where(_around(pulses) & usual[hour], excess_kwh, 0)
        mean_kwh = np.maximum(hourly(charged_kwh, read & after), 0)
        return cls(mean_kwh, (mean_kwh > 0) * hourly((charged_kwh - mean_kwh[hour]) ** 2, read & after))


def find_car(excess_kwh: Floats, conditions: Conditions) -> int | None:
    """Return the hour at which a car began to charge, or None if none arrived within these hours.

    Resistance heat draws like a charger, but on cold days only, so the test controls for the weather.
    """
    pulses = _pulses(excess_kwh)
    if np.count_nonzero(pulses) < _FEWEST_CHARGES:
        return None
    daily_kwh = by_day(np.where(pulses, excess_kwh, 0)).sum(axis=1)
    read = (~np.isnan(by_day(excess_kwh))).sum(axis=1) >= 12
    degrees = conditions.once(degree_days, excess_kwh.size)
    step = best_step(daily_kwh, degrees, np.ones(read.size), read)
    if step.sds < _STEP_SDS:
        return None
    since, cold_f = np.arange(read.size) >= step.day, degrees[2]
    before, after = daily_kwh[read & ~since], daily_kwh[read & since]
    no_colder = cold_f <= quantiles(cold_f[read & ~since], 0.85)[0] + 1
    settled = after.size >= _SETTLED_DAYS and step.size > 0.8 * after.mean()
    plain = (
        step.sds > _STEP_SDS_UNSETTLED and np.count_nonzero(daily_kwh[since & no_colder]) >= _FEWEST_CHARGES
    )
    if (
        (settled or plain)
        and np.count_nonzero(after) >= 0.2 * after.size
        and step.size > max(_LEAST_KWH_A_DAY, 0.6 * after.mean())
        and after.mean() > _TIMES_AS_MUCH * before.mean()
    ):
        return excess_kwh.size % 24 + 24 * step.day
    return None


def separate_car(kwh: Floats, conditions: Conditions) -> tuple[int | None, Bools, Charging]:
    """Return a new car's first hour (or None), a (T,) mask of hours to leave out, and its profile."""
    read = ~np.isnan(kwh)

    def excess_kwh(by_hour: bool, used: Bools) -> Floats:
        return kwh - sketch(kwh, used, conditions, by_hour=by_hour).expected_kwh

    # The first sketch has no hourly levels, which would absorb a car that charges every night.
    excess = excess_kwh(False, read)
    start = find_car(excess, conditions)
    if start is None:
        return None, np.zeros(kwh.size, np.bool_), Charging()
    for _ in range(2):
        excess = excess_kwh(True, read & ~(_around(_pulses(excess)) & (np.arange(kwh.size) >= start)))
    charging = Charging.of(excess, conditions, start)
    # The mask also catches ovens and dryers in those hours, so for consistency it covers the time before the
    # car came too.
    return start if charging.found else None, charging.hours(excess, conditions), charging


def _pulses(excess_kwh: Floats) -> Bools:
    high = excess_kwh > _LEAST_CHARGER_KW
    return np.asarray(high & _beside(high) | (excess_kwh > _LEAST_HOURS_CHARGE_KWH))


def _around(pulses: Bools) -> Bools:
    """Widen the mask by an hour on each side, because a charge starts and ends in the middle of an hour."""
    return pulses | _beside(pulses)


def _beside(flags: Bools) -> Bools:
    beside = np.zeros(flags.size, np.bool_)
    beside[1:] = flags[:-1]
    beside[:-1] |= flags[1:]
    return beside
