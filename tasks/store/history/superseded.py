"""Splitting an earlier version of a file into superseded readings and a remainder.

The remainder is the readings that the new version does not repeat. It is stored as a source of its own, so
that the earlier version can be removed without losing anything.
"""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tasks.days import HOUR, Span, instant
from tasks.store.history.parts import PartWriter
from tasks.store.history.series import SERIES_WIDTH, Ints, flat_readings
from tasks.store.history.sources import Contents, Kind, Source, hull
from tasks.store.history.temperatures import READINGS, write_temperatures

# Weather readings up to this far apart are interpolated, and so cover the time between them.
_LONGEST_WEATHER_STEP = 6 * HOUR


class Reader(Protocol):
    """Reads the data of sources, whether it is staged, loose or packed."""

    def read(self, sources: Sequence[Source], name: str) -> list[pa.Table]: ...

    def tables(self, source: Source) -> Iterator[pa.Table]: ...


@dataclass(eq=False)
class Omissions:
    """The premises or stations, and the time, that a new version has lost."""

    names: set[str] = field(default_factory=set)
    span: Span | None = None

    def add(self, names: "pd.Index[str]", seconds: Ints) -> None:
        if len(seconds):
            self.names.update(names)
            self.span = hull(Span(int(seconds.min()), int(seconds.max()) + 1), self.span)

    def warning(self, kind: Kind) -> str | None:
        if self.span is None:
            return None
        example = f", such as {min(self.names)}" if min(self.names) else ""
        return (
            f"It lacks readings that an earlier version had, from {instant(self.span.start):%Y-%m-%d} to "
            f"{instant(self.span.end - 1):%Y-%m-%d} (UTC), for {len(self.names):,} "
            f"{'premise' if kind == 'meter' else 'station'}(s){example}. The history keeps them. Check that "
            "the export was not cut short; if they are meant to go, set inputs.keep_removed = false."
        )


@dataclass(frozen=True, eq=False)
class Coverage:
    """The time that a version has readings for: sorted, separate intervals of each of its named series."""

    names: "pd.Index[str]"
    starts: Ints
    ends: Ints

    @classmethod
    def of(cls, intervals: pd.DataFrame) -> "Coverage":
        """`intervals` has the columns name, start and end, in any order. They may touch or overlap."""
        series, names = pd.factorize(intervals["name"])
        starts, ends = (series * SERIES_WIDTH + intervals[end].to_numpy() for end in ("start", "end"))
        order = np.argsort(starts)
        # The first interval lies before every series, so that each look-up finds one.
        starts = np.append(-2 * SERIES_WIDTH, starts[order])
        ends = np.maximum.accumulate(np.append(-2 * SERIES_WIDTH, ends[order]))
        apart = starts[1:] > ends[:-1]
        return cls(pd.Index(names), starts[np.append(True, apart)], ends[np.append(apart, True)])

    def series(self, names: "pd.Index[str]") -> Ints:
        """Return the series number of each name, or -1 if it has none."""
        return self.names.get_indexer(names).astype(np.int64)

    def holds(self, series: Ints, starts: Ints, ends: Ints) -> NDArray[np.bool_]:
        offsets = series * SERIES_WIDTH
        return self.ends[np.searchsorted(self.starts, offsets + starts, "right") - 1] >= offsets + ends


def coverage(source: Source, stored: Reader) -> Coverage:
    if source.kind == "weather":
        return Coverage.of(_weather_intervals(_weather(source, stored)))
    found = [pd.DataFrame({"name": [], "start": [], "end": []}).astype({"start": int, "end": int})]
    for table in stored.tables(source):
        rows, starts, ends = _unbroken_runs(table)
        found.append(pd.DataFrame({"name": _series_names(table)[rows], "start": starts, "end": ends}))
    return Coverage.of(pd.concat(found))


def write_remainder(
    earlier: Source, stored: Reader, new: Coverage, folder: Path, lost: Omissions, since: int
) -> Contents | None:
    """Write the readings of `earlier` that `new` lacks, and add those from `since` on to `lost`.

    Return the contents written, or None if `new` supersedes nothing, so that `earlier` can stay as it is.
    """
    write = _weather_remainder if earlier.kind == "weather" else _meter_remainder
    return write(earlier, stored, new, folder, lost, since)


def _meter_remainder(
    earlier: Source, stored: Reader, new: Coverage, folder: Path, lost: Omissions, since: int
) -> Contents | None:
    readings, repeated = 0, False
    with closing(PartWriter(folder)) as writer:
        for table in stored.tables(earlier):
            series = new.series(_series_names(table))
            # If a premise's export channel has gone, its imports may now be net, so they supersede both
            # channels.
            series = np.where(series < 0, new.series(_series_names(table, "import")), series)
            rows, starts, ends = _unbroken_runs(table)
            if new.holds(series[rows], starts, ends).all():
                repeated |= len(rows) > 0
                continue
            rows, starts, ends = _each_reading(table)
            present = ~np.isnan(flat_readings(table)[0])
            kept = present & ~new.holds(series[rows], starts, ends)
            repeated |= bool((present & ~kept).any())
            readings += int(kept.sum())
            noted = kept & (starts >= since)
            lost.add(_names(table["premise_id"].take(np.unique(rows[noted]))), starts[noted])
            writer.write(_only(table, kept, rows, starts))
    return writer.finish(readings, earlier.contents.warnings) if repeated else None


def _weather_remainder(
    earlier: Source, stored: Reader, new: Coverage, folder: Path, lost: Omissions, since: int
) -> Contents | None:
    readings = _weather(earlier, stored)
    stations, seconds = pd.Index(readings["station_id"]), _seconds(readings)
    kept = ~new.holds(new.series(stations), seconds, seconds + 1)
    noted = kept & (seconds >= since)
    lost.add(stations[noted].unique(), seconds[noted])
    return None if kept.all() else write_temperatures(readings[kept], earlier.contents.warnings, folder)


def _series_names(table: pa.Table, channel: str | None = None) -> "pd.Index[str]":
    direction = channel or pc.replace_substring(table["channel"], " estimated", "")
    return _names(pc.binary_join_element_wise(direction, table["premise_id"], " "))


def _names(column: pa.ChunkedArray) -> "pd.Index[str]":
    names: pd.Index[str] = pd.Index(column.to_pylist(), dtype=object)
    return names


def _each_reading(table: pa.Table) -> tuple[Ints, Ints, Ints]:
    """Return the row, start and end (epoch seconds) of every value. One of unknown step lasts a second."""
    lengths = flat_readings(table)[1]
    rows = np.repeat(np.arange(len(table)), lengths)
    step = 60 * table["minutes"].to_numpy().astype(np.int64)
    origin = table["start"].to_numpy() - (np.cumsum(lengths) - lengths) * step
    starts = origin[rows] + step[rows] * np.arange(len(rows))
    return rows, starts, starts + np.where(table["step_known"].to_numpy(), step, 1)[rows]


def _unbroken_runs(table: pa.Table) -> tuple[Ints, Ints, Ints]:
    """The row, start and end of each run of readings without a gap."""
    rows, starts, ends = _each_reading(table)
    present = ~np.isnan(flat_readings(table)[0])
    joined = present[1:] & present[:-1] & (rows[1:] == rows[:-1]) & (starts[1:] == ends[:-1])
    first, last = present & np.append(True, ~joined), present & np.append(~joined, True)
    return rows[first], starts[first], ends[last]


def _only(table: pa.Table, kept: NDArray[np.bool_], rows: Ints, starts: Ints) -> pa.Table:
    """Return the table with only the `kept` values. Rows are trimmed to them, with NaN in between."""
    places = np.flatnonzero(kept)
    own, at, counts = np.unique(rows[places], return_index=True, return_counts=True)
    first, last = places[at], places[at + counts - 1]
    values = np.where(kept, flat_readings(table)[0], np.nan)
    kwh = [values[low : high + 1] for low, high in zip(first, last, strict=True)]
    columns = {name: table[name].take(own) for name in table.column_names if name != "kwh"}
    return pa.table(columns | {"start": starts[first], "kwh": kwh}, table.schema)


def _weather(source: Source, stored: Reader) -> pd.DataFrame:
    readings: pd.DataFrame = stored.read([source], READINGS)[0].to_pandas()
    return readings


def _seconds(readings: pd.DataFrame) -> Ints:
    return ((readings["timestamp"] - instant(0)) // pd.Timedelta(seconds=1)).to_numpy().astype(np.int64)


def _weather_intervals(readings: pd.DataFrame) -> pd.DataFrame:
    """Return the interval that each weather reading covers, as name, start and end.

    A reading lasts until the next if that comes within the station's usual step, and otherwise for a second.
    """
    times = pd.DataFrame({"name": readings["station_id"], "start": _seconds(readings)}).sort_values("start")
    gaps = -times.groupby("name")["start"].diff(-1)
    usual = gaps.groupby(times["name"]).transform("median").clip(upper=_LONGEST_WEATHER_STEP)
    return times.assign(end=times["start"] + gaps.where(gaps <= usual, 1).astype(np.int64))
