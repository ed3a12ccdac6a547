"""Series tables, the stored form of meter readings, and their merging into hours.

A row is a run of consecutive intervals of one premise and channel, at the meter's own step.
"""

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Ints = NDArray[np.int64]

# Import may be net, and so negative. Readings that the meter's owner marks as estimates have rows of their
# own, which replace that channel's measured readings, and are replaced by them, like any others.
CHANNELS = ("import", "export", "import estimated", "export estimated")
SERIES = pa.schema(
    [
        ("key", pa.uint32()),  # premise_key(premise_id)
        ("premise_id", pa.string()),
        ("channel", pa.string()),  # one of CHANNELS
        ("start", pa.int64()),  # of the first interval, in UTC epoch seconds
        ("minutes", pa.int16()),  # the length of each interval
        # False where the file had too few readings to tell. `minutes` is then the longest step that fits.
        ("step_known", pa.bool_()),
        ("kwh", pa.list_(pa.float64())),  # NaN for a gap; empty for a premise with no usable reading
    ]
)

# This exceeds any time in epoch seconds, so `series * SERIES_WIDTH + time` encodes both in one integer.
SERIES_WIDTH = 2**39
_CHECKSUM_SECONDS = 900


@dataclass(frozen=True)
class Layer:
    """A series table, of which only readings that start in [start, end), in epoch seconds, count.

    `rank` is one number or one per row. The higher rank wins, and among equal ranks the later layer.
    """

    table: pa.Table
    start: int
    end: int
    rank: int | Ints = 0


class _Run(NamedTuple):
    """`kwh[i]` starts at minute `start + i * minutes` of the grid being filled."""

    premise: int
    is_export: bool
    start: int
    minutes: int
    step_known: bool
    kwh: NDArray[np.float64]
    estimated: bool

    @property
    def end(self) -> int:
        return self.start + self.minutes * len(self.kwh)


def premise_key(premise_id: str) -> int:
    """A 32-bit hash of the id. It is part of the stored format."""
    return int.from_bytes(hashlib.blake2b(premise_id.encode(), digest_size=4).digest(), "big")


def flat_readings(table: pa.Table) -> tuple[NDArray[np.float64], Ints]:
    """All of a series table's values end to end, and the number in each row."""
    lengths = pc.list_value_length(table["kwh"]).to_numpy().astype(np.int64)
    return pc.list_flatten(table["kwh"]).to_numpy(), lengths


def channel_numbers(table: pa.Table) -> Ints:
    """Return each row's index into CHANNELS, which is odd for export and at least 2 for an estimate."""
    return np.array(pc.index_in(table["channel"], pa.array(CHANNELS)), np.int64)


def joined(table: pa.Table) -> pa.Table:
    """Sort one source's series table, and join each row to the one before if it continues that row."""
    table = table.sort_by([(name, "ascending") for name in ("key", "premise_id", "channel", "start")])
    if not len(table):
        return table
    values, lengths = flat_readings(table)
    starts, minutes = table["start"].to_numpy(), table["minutes"].to_numpy()
    alike = (
        pc.equal(table[name][1:], table[name][:-1]).to_numpy()
        for name in ("premise_id", "channel", "step_known")
    )
    heads = _run_heads(np.logical_and.reduce(list(alike)), starts, 60 * minutes.astype(np.int64), lengths)
    kwh = pa.ListArray.from_arrays(np.append((np.cumsum(lengths) - lengths)[heads], len(values)), values)
    return table.drop_columns("kwh").take(heads).append_column("kwh", kwh)


def _run_heads(joinable: NDArray[np.bool_], starts: Ints, steps: Ints, lengths: Ints) -> Ints:
    """Return the indices of the rows that start a new run of readings.

    A row continues the run if it has the same step as the row before and starts where that ends. `joinable`
    says, for each row but the first, whether it may be joined to the one before at all.
    """
    continues = joinable & (steps[1:] == steps[:-1]) & (starts[1:] == (starts + steps * lengths)[:-1])
    return np.flatnonzero(np.append(len(starts) > 0, ~continues))


def ramps(firsts: Ints, counts: Ints) -> Ints:
    """Return `range(first, first + count)` for each pair, concatenated."""
    return np.repeat(firsts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())


def to_hourly(layers: Sequence[Layer], start: int, hours: int) -> tuple[list[str], NDArray[np.float64]]:
    """Return the sorted premise ids, and their (ids, hours) kWh of import less export from `start` on.

    A later layer's readings replace an earlier one's. An hour is NaN unless it is complete.
    """
    return to_flagged_hours(layers, start, hours)[:2]


def to_flagged_hours(
    layers: Sequence[Layer], start: int, hours: int
) -> tuple[list[str], NDArray[np.float64], NDArray[np.bool_]]:
    """Return what `to_hourly` does, and an (ids, hours) mask of the hours that include an estimate."""
    if not layers:
        return [], np.empty((0, hours)), np.empty((0, hours), bool)
    table = pa.concat_tables([layer.table for layer in layers])
    ids = sorted(pc.unique(table["premise_id"]).to_pylist())
    kwh, estimated = np.full((len(ids), hours), np.nan), np.zeros((len(ids), hours), bool)
    for premise, grouped in groupby(_runs(table, layers, ids, start), key=lambda run: run.premise):
        runs = _settle_steps(list(grouped))
        kwh[premise] = _hour_sums([run for run in runs if not run.is_export], hours)
        if exports := [run for run in runs if run.is_export]:
            # Before its first reading and after its last, the export channel does not exist.
            first = max(min(run.start for run in exports) // 60, 0)
            last = max(-(-max(run.end for run in exports) // 60), 0)
            kwh[premise, first:last] -= _hour_sums(exports, hours)[first:last]
        for is_export in {run.is_export for run in runs if run.estimated}:
            flags = [
                run._replace(kwh=0 * run.kwh + run.estimated) for run in runs if run.is_export == is_export
            ]
            estimated[premise] |= _hour_sums(flags, hours) > 0
    return ids, kwh, estimated & ~np.isnan(kwh)


def far_reaching(layers: Sequence[Layer], ids: list[str], start: int, hours: int) -> NDArray[np.bool_]:
    """Return an (ids, hours) mask of the hours with readings that can affect other hours' totals.

    Export readings set the period in which a premise has that channel, and a reading of unknown step takes
    its step from others. So such rows can change any hour of the year while their own weeks look the same.
    """
    marked = np.zeros((len(ids), hours), bool)
    reaching = pc.field("channel").isin(CHANNELS[1::2]) | ~pc.field("step_known")
    kept = [Layer(own.table.filter(reaching), own.start, own.end) for own in layers]
    if kept and len(table := pa.concat_tables([own.table for own in kept])):
        for run in _runs(table, kept, ids, start):
            marked[run.premise, max(run.start // 60, 0) : max(-(-run.end // 60), 0)] = True
    return marked


def _runs(table: pa.Table, layers: Sequence[Layer], ids: list[str], origin: int) -> Iterator[_Run]:
    """Yield the part of each row that lies in its layer's span, in the order that `_in_order` gives."""
    values, lengths = flat_readings(table)
    offsets = np.cumsum(lengths) - lengths
    rows = [layer.table.num_rows for layer in layers]
    starts, minutes = table["start"].to_numpy(), table["minutes"].to_numpy().astype(np.int64)
    first, last = (
        np.clip(-((starts - np.repeat(np.clip(bound, -(2**62), 2**62), rows)) // (minutes * 60)), 0, lengths)
        for bound in ([layer.start for layer in layers], [layer.end for layer in layers])
    )
    premises = pc.index_in(table["premise_id"], pa.array(ids, pa.string())).to_numpy()
    estimated, is_export = np.divmod(channel_numbers(table), 2)
    series = 2 * premises.astype(np.int64) + is_export
    begin, size = (starts - origin) // 60 + first * minutes, last - first
    known = table["step_known"].to_numpy()
    ranks = np.concatenate([np.broadcast_to(layer.rank, len(layer.table)) for layer in layers])
    order = _in_order(series, ranks, begin, begin + minutes * size, known)
    series, begin, minutes, known, low, size, estimated = (
        column[order] for column in (series, begin, minutes, known, offsets + first, size, estimated)
    )
    # Join consecutive rows, so that a year of daily files costs little more than one file.
    alike = (series[1:] == series[:-1]) & (estimated[1:] == estimated[:-1])
    heads = _run_heads(alike & known[1:] & known[:-1], begin, minutes, size)
    if len(heads) < len(order):
        values, low = values[ramps(low, size)], np.cumsum(size) - size
    columns = (
        series[heads],
        begin[heads],
        minutes[heads],
        known[heads],
        low[heads],
        np.add.reduceat(size, heads),
        estimated[heads],
    )
    for own, start, step, is_known, at, count, flag in zip(*(own.tolist() for own in columns), strict=True):
        yield _Run(own // 2, bool(own % 2), start, step, is_known, values[at : at + count], bool(flag))


def _in_order(series: Ints, ranks: Ints, begin: Ints, end: Ints, known: NDArray[np.bool_]) -> Ints:
    """Return the indices of the rows that have readings, sorted by series (premise and channel).

    Within a series they go by rank if the premise has overlapping rows or an unknown step, and else by time.
    """
    rows = np.flatnonzero(end > begin)
    by_time = rows[np.argsort((series * SERIES_WIDTH + begin)[rows], kind="stable")]
    overlapping = by_time[1:][(np.diff(series[by_time]) == 0) & (begin[by_time[1:]] < end[by_time[:-1]])]
    ranked = np.isin(series[by_time] // 2, series[np.append(overlapping, rows[~known[rows]])] // 2)
    own = np.sort(by_time[ranked])
    by_time[ranked] = own[np.lexsort((ranks[own], series[own]))]
    return by_time


def _settle_steps(runs: list[_Run]) -> list[_Run]:
    """Give each of one premise's readings of unknown step the step of the nearest known run.

    If no run has a known step, it is inferred from all their timestamps. If that fails, all are dropped.
    """
    known = [run for run in runs if run.step_known]
    if len(known) == len(runs):
        return runs
    common = 0
    if not known:
        stamps = [run.start + run.minutes * np.arange(len(run.kwh)) for run in runs]
        gaps = np.diff(np.unique(np.concatenate(stamps)))
        if not len(gaps) or gaps.min() > 60:
            return []
        common = math.gcd(60, int(np.gcd.reduce(gaps)))
    settled, steps = [], {run.minutes for run in known}
    for run in runs:
        if run.step_known or steps == {run.minutes}:
            settled.append(run)
            continue
        # Each reading is handled alone, so that it makes no difference where a pack or a span cuts the run.
        for n in range(len(run.kwh)):
            one = run._replace(start=run.start + n * run.minutes, kwh=run.kwh[n : n + 1])
            settled.append(
                one._replace(minutes=math.gcd(run.minutes, common or _nearest(known, one).minutes))
            )
    return settled


def _nearest(candidates: list[_Run], run: _Run) -> _Run:
    def distance(other: _Run) -> tuple[bool, int]:
        return other.is_export != run.is_export, max(other.start - run.start, run.start + 1 - other.end, 0)

    return min(reversed(candidates), key=distance)


def _hour_sums(runs: list[_Run], hours: int) -> NDArray[np.float64]:
    """Return the (hours,) kWh of one channel's runs. Later runs overwrite earlier ones on a common grid."""
    runs = [run for run in runs if run.end > 0 and run.start < hours * 60]
    cell = math.gcd(60, *{run.minutes for run in runs}, *{run.start % 60 for run in runs})
    size = hours * 60 // cell
    grid = np.full(size, np.nan)
    writer = np.full(size, -1) if any(run.minutes > cell for run in runs) else None
    placed = []
    for number, run in enumerate(runs):
        cells, at = run.minutes // cell, run.start // cell
        values = run.kwh if cells == 1 else np.repeat(run.kwh / cells, cells)
        low, high = max(at, 0), min(at + len(values), size)
        values = values[low - at : high - at]
        present = values == values
        np.copyto(grid[low:high], values, where=present)
        if writer is not None:
            writer[low:high][present] = number
            placed.append((low, high, (np.arange(low, high) - at) // cells))
    if writer is not None:
        # What is left of a reading that was partly replaced is not a measurement.
        for number, (low, high, reading) in enumerate(placed):
            own = writer[low:high] == number
            grid[low:high][own & np.isin(reading, reading[~own])] = np.nan
    return grid if cell == 60 else np.asarray(grid.reshape(hours, 60 // cell).sum(axis=1))


def quarter_hour_checksums(table: pa.Table) -> tuple[Ints, NDArray[np.uint64]]:
    """Return the quarter hours (epoch seconds, ascending) in which readings start, and a checksum of each.

    A checksum is the wrapping sum of a hash of each reading, so those of several tables add up.
    """
    values, lengths = flat_readings(table)
    present = values == values
    if not present.any():
        return np.empty(0, np.int64), np.empty(0, np.uint64)
    step = table["minutes"].to_numpy().astype(np.int64) * 60
    seconds = np.repeat(step, lengths) * np.arange(len(values))
    seconds += np.repeat(table["start"].to_numpy() - (np.cumsum(lengths) - lengths) * step, lengths)
    series = (table["key"].to_numpy().astype(np.int64) << 16) + step * 2 + channel_numbers(table)
    hashes = np.repeat(mix(series.view(np.uint64)), lengths)
    hashes += seconds.view(np.uint64)
    hashes = mix(hashes)
    hashes ^= values.view(np.uint64)
    hashes = mix(hashes)
    hashes *= present
    seconds //= _CHECKSUM_SECONDS
    first = seconds.min()
    seconds -= first
    sums = np.zeros(seconds.max() + 1, np.uint64)
    np.add.at(sums, seconds, hashes)
    used = np.flatnonzero(sums)
    return (used + first) * _CHECKSUM_SECONDS, sums[used]


def mix(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Spread each bit over the whole word, in place."""
    bits ^= bits >> np.uint64(32)
    bits *= np.uint64(0x9E3779B97F4A7C15)
    bits ^= bits >> np.uint64(29)
    return bits
