"""Readings near zero: an outage while they are brief, a dead meter once they last. Neither is a habit."""

from dataclasses import dataclass

import numpy as np

from scheduling.thermal.conditions import Bools, Floats, Ints
from scheduling.thermal.days import by_day
from scheduling.thermal.findings import DEAD_METER, OUTAGE, Finding
from scheduling.thermal.readings import STUCK_HOURS, as_readings, quantiles

_NEAR_ZERO_KWH = 0.07
"""A refrigerator and a router use more."""
_NEAR_ZERO_SHARE_OF_PEAK = 0.1
_SHARE_OF_DAILY_LOW = 0.4
_LONGER_THAN_DAYLIGHT_HOURS = 18
_BRIEFEST_HOURS = 3
_CATCH_UP_HOURS = 2
_SHARED_BY_HOMES = 5
_SHARED_BY_SHARE = 0.03


@dataclass(frozen=True)
class NearZero:
    """What counts as no use at one home."""

    lasting_kwh: float
    """For longer than daylight."""
    brief_kwh: float
    """For three hours or more. It is well below the home's lower daily lows, which with solar may be zero."""

    @classmethod
    def of(cls, kwh: Floats) -> "NearZero":
        """From (T,) readings with NaN in gaps."""
        size = np.abs(kwh)
        if (read := size[~np.isnan(size)]).size == 0:
            return cls(0.0, 0.0)
        lasting_kwh = min(_NEAR_ZERO_KWH, _NEAR_ZERO_SHARE_OF_PEAK * quantiles(read, 0.98)[0])
        alive = np.fmax.reduce(by_day(size), axis=1) > 3 * lasting_kwh
        if not alive.any():
            return cls(lasting_kwh, 0.0)
        (daily_low_kwh,) = quantiles(np.fmin.reduce(by_day(size)[alive], axis=1), 0.15)
        return cls(lasting_kwh, min(lasting_kwh, _SHARE_OF_DAILY_LOW * daily_low_kwh))


def find_outages(kwh: Floats, near_zero: NearZero) -> tuple[Bools, list[Finding]]:
    """The (T,) hours to set aside, with the partial hour before and the catching up after; and each spell."""
    aside, findings = np.zeros(kwh.size, np.bool_), list[Finding]()
    if np.count_nonzero(np.abs(kwh) < near_zero.lasting_kwh) < _BRIEFEST_HOURS:
        return aside, findings
    read = np.flatnonzero(~np.isnan(kwh))
    for first, stop in _runs(_without_power(np.abs(kwh[read]), near_zero)).tolist():
        start, end = int(read[first]), int(read[stop - 1]) + 1
        aside[max(start - 1, 0) : end + _CATCH_UP_HOURS] = True
        kind = DEAD_METER if stop - first >= STUCK_HOURS else OUTAGE
        if first == 0 and kind == OUTAGE:
            continue  # A new meter reads zero until it is switched on.
        findings.append(Finding(kind, kwh.size - start, 0 if stop == read.size else kwh.size - end))
    return aside, findings


def _without_power(size_kwh: Floats, near_zero: NearZero) -> Bools:
    """Of readings with the gaps taken out, so that a gap does not end a spell."""
    off, low = np.zeros(size_kwh.size, np.bool_), size_kwh < near_zero.lasting_kwh
    if not low.any():
        return off
    # Noise lifts an odd reading of a dead meter over the line.
    low |= (size_kwh < 2.5 * near_zero.lasting_kwh) & (np.convolve(low, np.ones(7))[3:-3] >= 3)
    lowest = size_kwh < near_zero.brief_kwh
    for flags, least in ((low, _LONGER_THAN_DAYLIGHT_HOURS), (lowest, _BRIEFEST_HOURS)):
        runs = _runs(flags)
        for first, stop in runs[runs[:, 1] - runs[:, 0] >= least].tolist():
            off[first:stop] = True
    return off


def _runs(flags: Bools) -> Ints:
    """(runs, 2) where each run of true values starts and stops."""
    padded = np.concatenate([[False], flags, [False]])
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


@dataclass(frozen=True, eq=False)
class OutageSummary:
    """What `shared_outages` needs of a group of homes. Add shards with `+`."""

    lost_power: Ints
    """(T,) the homes that read near zero, without those that have done so since the first hour."""
    reporting: Ints
    """(T,)."""

    @classmethod
    def of(cls, kwh: Floats) -> "OutageSummary":
        """From (n, T) readings with NaN in gaps."""
        kwh, lost_power = as_readings(kwh), np.zeros(kwh.shape[1], np.int64)
        for readings in kwh[(np.abs(kwh) < _NEAR_ZERO_KWH).any(axis=1)]:
            read = np.flatnonzero(~np.isnan(readings))
            off = _without_power(np.abs(readings[read]), NearZero.of(readings))
            lost_power[read] += off & ~np.logical_and.accumulate(off)
        return cls(lost_power, (~np.isnan(kwh)).sum(axis=0))

    def __add__(self, other: "OutageSummary") -> "OutageSummary":
        return OutageSummary(self.lost_power + other.lost_power, self.reporting + other.reporting)


@dataclass(frozen=True)
class SharedOutage:
    """Hours count back from the end of the readings."""

    since_hours_ago: int
    until_hours_ago: int
    homes: int
    """The most that were without power at once."""


def shared_outages(summary: OutageSummary) -> list[SharedOutage]:
    """The spells in which many homes lost power together, oldest first. Meters fail one at a time."""
    many = np.maximum(_SHARED_BY_HOMES, _SHARED_BY_SHARE * summary.reporting)
    lost, hours = summary.lost_power, summary.lost_power.size
    outages, start, before = [], None, 0
    for hour in range(2, hours + 1):
        if start is None and hour < hours and lost[hour] - lost[hour - 2] >= many[hour]:
            start, before = hour, int(lost[hour - 2])
        elif start is not None and (hour == hours or lost[hour] - before < many[hour] / 2):
            outages.append(SharedOutage(hours - start, hours - hour, int(lost[start:hour].max()) - before))
            start = None
    return outages
