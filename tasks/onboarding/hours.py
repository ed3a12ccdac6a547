"""The complete hours that a meter or weather file yields on its own."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from itertools import repeat

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tasks.readers.meter.file import read_meter
from tasks.readers.notes import Notes
from tasks.readers.options import MeterFormat, WeatherFormat, checked_zone
from tasks.readers.weather.file import read_weather
from tasks.readers.weather.temperatures import epoch_seconds, hourly_temperatures
from tasks.store.filesystem import InputFile
from tasks.store.history.series import Layer, flat_readings, to_hourly

Figures = dict[str, object]
Write = Callable[[Iterable[Iterable[object]]], None]

# A home's hourly grid covers at most this span at a time, so that a stray date costs no memory.
_WINDOW_SECONDS = 3600 * 24 * 400
_GRID_CELLS = 4_000_000


@dataclass
class _Hours:
    """Tallies complete hours, and writes them."""

    write: Write
    count: int = 0
    spans: dict[str, tuple[int, int]] = field(default_factory=dict)

    def add(self, name: str, start: int, values: NDArray[np.float64]) -> None:
        complete = np.flatnonzero(values == values)
        if not len(complete):
            return
        seconds = start + 3600 * complete
        self.count += len(complete)
        self.spans[name] = (self.spans.get(name, (int(seconds[0]),))[0], int(seconds[-1]))
        self.write(_rows(name, seconds, values[complete]))

    def figures(self, notes: Notes) -> Figures:
        """Return the count of complete hours, their span, and the gaps within each series."""
        if not self.count:
            notes.warn("No hour is complete in this file alone.")
        ends = [utc_text(second) for span in self.spans.values() for second in span]
        missing = sum((last - first) // 3600 + 1 for first, last in self.spans.values()) - self.count
        span = {"first": min(ends, default=None), "last": max(ends, default=None)}
        return {"hours": self.count, "missing_hours": missing, **span}


def utc_text(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"


def _rows(name: str, seconds: NDArray[np.int64], values: NDArray[np.float64]) -> Iterator[Iterable[object]]:
    stamps = np.datetime_as_string(seconds.astype("datetime64[s]"), timezone="UTC").tolist()
    yield from zip(repeat(name), stamps, values.round(9).tolist())


def _windows(
    starts: NDArray[np.int64], ends: NDArray[np.int64], zone: tzinfo | None
) -> Iterator[tuple[int, int]]:
    """Yield (start, number of hours) for grids of local hours that cover the spans, in epoch seconds.

    Without a zone, hours start where the readings do, if those are all on one half or quarter hour.
    """
    first = int(starts.min())
    if zone:
        offset = datetime.fromtimestamp(first, zone).utcoffset()
        phase = -int(offset.total_seconds()) % 3600 if offset else 0
    else:
        phase = first % 3600 if first % 900 == 0 and (starts % 3600 == first % 3600).all() else 0
    start = first - (first - phase) % 3600
    while (later := ends > start).any():
        start += max(int(starts[later].min()) - start, 0) // 3600 * 3600
        end = min(int(ends[later & (starts < start + _WINDOW_SECONDS)].max()), start + _WINDOW_SECONDS)
        hours = -((start - end) // 3600)
        yield start, hours
        start += hours * 3600


def meter_hours(
    file: InputFile, timezone: str | None, options: MeterFormat, write: Write
) -> tuple[Figures, Notes]:
    zone, totals, hours = checked_zone(timezone), np.zeros(2), _Hours(write)

    def take(table: pa.Table) -> None:
        values, lengths = flat_readings(table)
        is_export = np.repeat(pc.starts_with(table["channel"], "export").to_numpy(), lengths)
        signed = np.where(is_export, -values, values)
        totals[:] += signed[signed > 0].sum(), -signed[signed < 0].sum()
        table, lengths = table.filter(lengths > 0), lengths[lengths > 0]
        if not len(lengths):
            return
        starts, minutes = table["start"].to_numpy(), table["minutes"].to_numpy()
        hourly = minutes.min() == 60
        ends = starts + 60 * lengths * minutes
        for start, count in _windows(starts, ends, zone or (None if hourly else UTC)):
            for piece in _whole_premises(table, _GRID_CELLS // count):
                ids, kwh = to_hourly([Layer(piece, -(2**62), 2**62)], start, count)
                for premise_id, own in zip(ids, kwh, strict=True):
                    hours.add(premise_id, start, own)

    summary = read_meter(file, timezone, options, take)
    figures = {"premises": summary.premises, "readings": summary.readings}
    energy = {"import_kwh": round(float(totals[0]), 6), "export_kwh": round(float(totals[1]), 6)}
    return {**figures, **energy, **hours.figures(summary.notes)}, summary.notes


def _whole_premises(table: pa.Table, most: int) -> Iterator[pa.Table]:
    firsts = np.unique(table["key"].to_numpy(), return_index=True)[1][::most]
    for first, end in zip(firsts, [*firsts[1:], table.num_rows], strict=True):
        yield table.slice(first, end - first)


def weather_hours(
    file: InputFile, timezone: str | None, options: WeatherFormat, write: Write
) -> tuple[Figures, Notes]:
    read, hours = read_weather(file, timezone, options), _Hours(write)
    zone, total, unobserved = checked_zone(timezone), 0.0, 0
    readings = read.readings.dropna(subset="temp_f")
    stations = readings.groupby("station_id")
    for station, own in stations:
        seconds = epoch_seconds(own["timestamp"])
        for start, count in _windows(seconds, seconds + 1, zone):
            temp_f = hourly_temperatures(own, start, count)[str(station)]
            hours.add(str(station), start, temp_f)
            total += float(np.nansum(temp_f))
            observed = np.isin(np.arange(count), (seconds - start) // 3600)
            unobserved += int(np.count_nonzero(~np.isnan(temp_f) & ~observed))
    gaps = stations["timestamp"].diff().dropna()
    if len(gaps):
        read.notes.fact("step", f"{gaps.median().total_seconds() / 60:g} minutes")
    if readings["issued"].notna().any():
        read.notes.fact("issues", f"{readings['issued'].nunique():,}")
    if readings["wind_m_s"].notna().any():
        read.notes.fact("mean wind", f"{readings['wind_m_s'].mean():.1f} m/s")
    figures = {"stations": stations.ngroups, "readings": len(readings)}
    means = {"mean_temp_f": round(total / max(hours.count, 1), 6), "interpolated_hours": unobserved}
    return {**figures, **means, **hours.figures(read.notes)}, read.notes
