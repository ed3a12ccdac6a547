"""Runs of readings near zero: an outage if brief, a dead meter if long. The fit leaves both out."""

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
    """The hourly kWh below which one home counts as using nothing."""

    lasting_kwh: float
    """The threshold for runs of 18 hours or more, which are longer than daylight."""
    brief_kwh: float
    """The threshold for runs of 3 hours or more. It is well below the daily lows, which solar can make 0."""

    @classmethod
    def of(cls, kwh: Floats) -> "NearZero":
        """Derive the thresholds from (T,) readings with NaN in gaps."""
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
    """Return a (T,) mask of hours to leave out, and a finding for each outage or dead meter.

    The mask includes the partial hour before each run and the two hours of catching up after it.
    """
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
    """Return a mask of the absolute readings that show no power. Drop gaps first, so that none ends a run."""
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
    """Return the (runs, 2) start and stop indices of each run of true values."""
    padded = np.concatenate([[False], flags, [False]])
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


@dataclass(frozen=True, eq=False)
class OutageSummary:
    """The hourly counts for a group of homes that `shared_outages` needs. Add shards with `+`."""

    lost_power: Ints
    """(T,) the number of homes that read near zero, except those that have done so since the first hour."""
    reporting: Ints
    """(T,) the number of homes with a reading."""

    @classmethod
    def of(cls, kwh: Floats) -> "OutageSummary":
        """Summarise (n, T) readings in kWh, with NaN in gaps."""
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
    """An outage of many homes at once. Its hours count back from the end of the readings."""

    since_hours_ago: int
    until_hours_ago: int
    homes: int
    """The largest number of homes that were without power at once."""


def shared_outages(summary: OutageSummary) -> list[SharedOutage]:
    """Return the periods in which many homes lost power together, oldest first.

    Meters fail one at a time, so a simultaneous drop points to the grid.
    """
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
