"""Clean readings that are on the UTC time line, and build a series table from them."""

from dataclasses import replace
from datetime import UTC

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from tasks.readers.meter.timeline import STREAM_BITS, Intervals, Portion, at_midnight
from tasks.readers.times.clock import DAY_MINUTES, utc_offset
from tasks.store.history.series import CHANNELS, SERIES, premise_key

CONFLICTS = "Repeated readings with another value, of which the last in the file was kept"
DAILY = "Daily or longer readings, set aside"
COARSE = "Readings of intervals longer than 60 minutes, set aside"
CUMULATIVE = "Readings that only ever rise, as a meter's running total does, set aside"
_HUGE = "Readings above 200 kW, which no home draws; if the unit is wrong, set meter_format.unit"
_REPEATS = "Repeated readings, counted once"
_OVERLAPS = "Readings whose intervals overlap, set aside"
_SPARSE = "Intervals with import but no export, in a channel that never lists a zero, taken as no export"
_STRADDLING = "Readings that straddle two local hours, shared out between them evenly"

_HUGE_KW = 200
# A longer gap starts a new row, so that a stray date costs no memory.
_LONGEST_GAP_STEPS = 48


def clean(part: Portion, readings: Intervals) -> Intervals:
    """Return the readings sorted by series and time, without overlaps, and summed over registers."""
    for step in (_in_order, _fine_enough, _without_running_totals, _without_overlaps, _summed, _filled):
        if len(readings):
            readings = step(part, readings)
    part.count(_HUGE, readings, np.abs(readings.kwh) > readings.minutes * np.float32(_HUGE_KW / 60))
    if part.zone and len(readings):
        into_hour = (readings.start + utc_offset(part.zone, int(readings.start[0]))) % 60
        part.count(_STRADDLING, readings, readings.known & (into_hour + readings.minutes > 60))
    return readings


def _same_series(readings: Intervals) -> NDArray[np.bool_]:
    """Return whether each reading is followed by another of its series, with shape (readings - 1,)."""
    same: NDArray[np.bool_] = readings.series[1:] == readings.series[:-1]
    return same


def _order(readings: Intervals) -> NDArray[np.intp]:
    return np.argsort((readings.series.astype(np.int64) << 32) + readings.start, kind="stable")


def _in_order(part: Portion, readings: Intervals) -> Intervals:
    """Sort by series and time, keeping the last reading of an interval. A blank never replaces a number."""
    if not (_same_series(readings) & (readings.start[1:] <= readings.start[:-1])).any():
        return readings
    readings = readings[_order(readings)]
    same_start = _same_series(readings) & (readings.start[1:] == readings.start[:-1])
    if not same_start.any():
        return readings
    group = np.append(0, np.cumsum(~same_start))
    readings = readings[np.lexsort((~np.isnan(readings.kwh), -readings.minutes, group))]
    replaced = np.append(same_start & (readings.minutes[1:] == readings.minutes[:-1]), False)
    equal = np.append(np.isclose(readings.kwh[:-1], readings.kwh[1:], rtol=1e-6, atol=0), False)
    part.count(_REPEATS, readings, replaced & equal)
    part.count(CONFLICTS, readings, replaced & ~equal & ~np.isnan(readings.kwh))
    return readings[~replaced]


def _fine_enough(part: Portion, readings: Intervals) -> Intervals:
    daily = readings.minutes >= 23 * 60
    if not readings.known.all():
        # A few readings on different days are daily totals if they are all stamped at midnight.
        firsts = readings.firsts()
        sizes = np.diff(firsts, append=len(readings))
        midnight = ~readings.known
        midnight[midnight] = at_midnight(readings.start[midnight], part.zone or UTC)
        daily |= np.repeat(np.logical_and.reduceat(midnight, firsts) & (sizes > 1), sizes)
    coarse = (readings.minutes > 60) & ~daily
    part.count(DAILY, readings, daily)
    part.count(COARSE, readings, coarse)
    return readings[~(daily | coarse)] if daily.any() or coarse.any() else readings


def _without_running_totals(part: Portion, readings: Intervals) -> Intervals:
    firsts = readings.firsts()
    ends = np.append(firsts[1:], len(readings))
    running = np.zeros(len(readings), bool)
    suspect = (ends - firsts >= 12) & (np.fmax.reduceat(readings.kwh, firsts) > 20)
    for first, end in zip(firsts[suspect], ends[suspect], strict=True):
        kwh = readings.kwh[first:end]
        rises = np.diff(kwh[~np.isnan(kwh)])
        # A running total falls only rarely, when its meter is replaced or rolls over.
        if len(rises) > 10 and np.mean(rises < 0) < 0.002:
            # An even rise is a made-up ramp, and a tariff's register may stand still throughout.
            moves = np.count_nonzero(rises) > 2 and np.ptp(rises) > 1e-3
            running[first:end] = moves or (np.nanmin(kwh) > _HUGE_KW and np.median(rises) == 0)
    part.count(CUMULATIVE, readings, running)
    return readings[~running] if running.any() else readings


def _without_overlaps(part: Portion, readings: Intervals) -> Intervals:
    """Drop the longer of two overlapping readings, or both if they are equally long."""

    def overlapping(readings: Intervals) -> NDArray[np.bool_]:
        return _same_series(readings) & (readings.start[:-1] + readings.minutes[:-1] > readings.start[1:])

    if overlapping(readings).any():
        readings = readings[~np.isnan(readings.kwh)]
    while (overlap := overlapping(readings)).any():
        first, second = readings.minutes[:-1], readings.minutes[1:]
        doubtful = np.append(overlap & (first >= second), False)
        doubtful[1:] |= overlap & (second >= first)
        part.count(_OVERLAPS, readings, doubtful)
        readings = readings[~doubtful]
    return readings


def _summed(part: Portion, readings: Intervals) -> Intervals:
    """Add up each premise's meters and circuits, leaving one series for import and one for export."""
    register_bits = 2**STREAM_BITS - 2
    firsts = readings.firsts()
    if not (readings.series[firsts] & register_bits).any():
        return readings
    channels: dict[int, list[Intervals]] = {}
    for first, end in zip(firsts, [*firsts[1:], len(readings)], strict=True):
        if not np.isnan(readings.kwh[first:end]).all():
            channels.setdefault(int(readings.series[first]) & ~register_bits, []).append(readings[first:end])
    return Intervals.joined([readings[:0], *(_total(name, channels[name]) for name in sorted(channels))])


def _total(series: int, registers: list[Intervals]) -> Intervals:
    """Return the sum of the registers in service at each time, which is NaN where one has a gap."""
    registers = [_in_service(register, registers) for register in registers]
    both = Intervals.joined(registers)
    if not (np.diff((ordered := both[np.argsort(both.start)]).start) < ordered.minutes[:-1]).any():
        # One meter took over from another.
        return replace(ordered, series=np.full_like(both.series, series))
    step = int(np.lcm.reduce(np.unique(both.minutes)))
    step = step if step <= 60 else 60
    phase = int(both.start[both.minutes.argmax()]) % step
    starts = np.unique(both.start - (both.start - phase) % step)
    kwh = np.zeros(len(starts))
    for register in registers:
        slot = np.searchsorted(starts, register.start, "right") - 1
        whole = np.bincount(slot, register.minutes, len(starts)) == step
        own = np.where(whole, np.bincount(slot, register.kwh, len(starts)), np.nan)
        kwh[slot[0] : slot[-1] + 1] += own[slot[0] : slot[-1] + 1]
    names, minutes = np.full(len(starts), series, np.int32), np.full(len(starts), step, np.int16)
    estimated = np.isin(starts, (both.start - (both.start - phase) % step)[both.estimated])
    return Intervals(names, starts, minutes, np.full(len(starts), both.known.all()), kwh, estimated)


def _in_service(register: Intervals, registers: list[Intervals]) -> Intervals:
    """Drop a meter's blanks from before it replaced another, and from after another replaced it."""
    read = np.flatnonzero(~np.isnan(register.kwh))
    first, last = register.start[read[[0, -1]]]
    others = [other.start[~np.isnan(other.kwh)][[0, -1]] for other in registers]
    follows = any(start < first and end <= min(first + DAY_MINUTES, last - 1) for start, end in others)
    is_followed = any(end > last and start >= max(last - DAY_MINUTES, first + 1) for start, end in others)
    return register[read[0] if follows else 0 : read[-1] + 1 if is_followed else None]


def _filled(part: Portion, readings: Intervals) -> Intervals:
    """Fill in zeros for export channels that list only the intervals in which something was exported."""
    firsts = readings.firsts()
    bounds = np.append(firsts, len(readings))
    names = readings.series[firsts]
    zeros = []
    for number in np.flatnonzero((names[1:] == names[:-1] + 1) & (names[1:] & 1 == 1)):
        imports, exports = (readings[bounds[at] : bounds[at + 1]] for at in (number, number + 1))
        listed = exports[~np.isnan(exports.kwh)]
        if not len(listed) or not listed.kwh.all():
            continue
        within = imports[(imports.start >= exports.start[0]) & (imports.start <= exports.start[-1])]
        if len(listed) < 0.8 * len(within) and (listed.minutes % within.minutes.max() == 0).all():
            size = len(within)
            kwh = np.zeros(size)
            matched = np.isin(listed.start, within.start)
            if matched.all() and (not listed.known.all() or listed.minutes.max() == within.minutes.max()):
                kwh[np.searchsorted(within.start, listed.start)] = listed.kwh
                estimated = np.isin(within.start, listed.start[listed.estimated])
                zeros.append(replace(within, series=within.series + 1, kwh=kwh, estimated=estimated))
                part.count(_SPARSE, within, kwh == 0)
    if not zeros:
        return readings
    others = readings[~np.isin(readings.series, [filled.series[0] for filled in zeros])]
    readings = Intervals.joined([others, *zeros])
    return readings[_order(readings)]


def series_table(ids: list[str], readings: Intervals) -> pa.Table:
    """Return a series table with a row for each run of readings, or an empty row for a premise with none."""
    if len(readings) and np.isnan(readings.kwh).any():
        firsts = readings.firsts()
        blank = np.logical_and.reduceat(np.isnan(readings.kwh), firsts)
        readings = readings[np.repeat(~blank, np.diff(firsts, append=len(readings)))]
    firsts, lengths, kwh = _runs(readings)
    heads = readings[firsts]
    empty = np.setdiff1d(np.arange(len(ids)), heads.series >> STREAM_BITS)
    series = np.append(heads.series, empty << STREAM_BITS)
    order = np.argsort(series, kind="stable")

    def column(of_runs: NDArray[np.generic], of_empty: int) -> NDArray[np.generic]:
        return np.append(of_runs, np.full(len(empty), of_empty, of_runs.dtype))[order]

    premise = series[order] >> STREAM_BITS
    offsets = np.append(0, np.cumsum(column(lengths, 0))).astype(np.int32)
    columns = [
        pa.array([premise_key(premise_id) for premise_id in ids], pa.uint32()).take(premise),
        pa.array(ids, pa.string()).take(premise),
        pa.array(CHANNELS).take((series[order] & 1) + 2 * np.array(column(heads.estimated, False), int)),
        column(heads.start.astype(np.int64) * 60, 0),
        column(heads.minutes, 60),
        column(heads.known, False),
        pa.ListArray.from_arrays(offsets, kwh),
    ]
    return pa.table(columns, schema=SERIES)


def _runs(readings: Intervals) -> tuple[NDArray[np.intp], NDArray[np.int64], NDArray[np.float64]]:
    """Return each run's first index and length, and all runs' kWh end to end, with NaN in short gaps."""
    if not len(readings):
        return np.empty(0, np.intp), np.empty(0, np.int64), np.empty(0)
    gap, minutes = np.diff(readings.start), readings.minutes[:-1]
    alike = _same_series(readings) & (readings.minutes[1:] == minutes)
    alike &= (readings.known[1:] == readings.known[:-1]) & (readings.estimated[1:] == readings.estimated[:-1])
    odd = np.flatnonzero(~alike | (gap != minutes))
    steps, rest = np.divmod(gap[odd], minutes[odd])
    bridged = alike[odd] & (rest == 0) & (steps <= _LONGEST_GAP_STEPS)
    firsts = np.append(0, odd[~bridged] + 1)
    if not bridged.any():
        return firsts, np.diff(firsts, append=len(readings)), readings.kwh
    advance = np.ones(len(readings), np.int64)
    advance[0], advance[odd[bridged] + 1] = 0, steps[bridged]
    position = np.cumsum(advance)
    kwh = np.full(position[-1] + 1, np.nan)
    kwh[position] = readings.kwh
    return firsts, np.diff(position[firsts], append=len(kwh)), kwh
