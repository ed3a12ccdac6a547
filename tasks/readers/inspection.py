"""`setback inspect`: report how a file is read, and which complete hours it yields."""

import csv
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from itertools import repeat
from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tasks.errors import InputError
from tasks.readers.meter.file import read_meter
from tasks.readers.notes import OtherContentError, UnnamedEnergyError, WeatherContentError
from tasks.readers.options import MeterFormat, WeatherFormat, checked_zone
from tasks.readers.weather.file import read_weather
from tasks.readers.weather.temperatures import epoch_seconds, hourly_temperatures
from tasks.spreadsheet import safe_text
from tasks.store.filesystem import InputFile
from tasks.store.history.series import Layer, flat_readings, to_hourly

_Kind = Literal["meter", "weather"]
_Facts = tuple[tuple[str, str], ...]
_Write = Callable[[Iterable[Iterable[object]]], None]
# A home's hourly grid covers at most this span at a time, so that a stray date costs no memory.
_WINDOW_SECONDS = 3600 * 24 * 400
_GRID_CELLS = 4_000_000


@dataclass(frozen=True)
class Inspection:
    """What was found in one meter or weather file.

    `hours` counts complete hours, and `missing_hours` the gaps between each series' first and last.
    """

    kind: _Kind
    hours: int
    missing_hours: int
    first: datetime | None
    last: datetime | None
    figures: tuple[tuple[str, float], ...]
    understood: _Facts
    warnings: tuple[str, ...]

    def to_json(self) -> dict[str, object]:
        return {
            "kind": self.kind,
            **dict(self.figures),
            "hours": self.hours,
            "missing_hours": self.missing_hours,
            "first": self.first and f"{self.first:%Y-%m-%dT%H:%M:%SZ}",
            "last": self.last and f"{self.last:%Y-%m-%dT%H:%M:%SZ}",
            "understood": {label.replace(" ", "_"): text for label, text in self.understood},
            "warnings": list(self.warnings),
        }

    def rows(self) -> list[tuple[str, str]]:
        """Return (label, text) pairs to print in the terminal, without the warnings."""
        labels = {"import_kwh": "import (kWh)", "export_kwh": "export (kWh)", "mean_temp_f": "mean (°F)"}
        span = f"{self.first:%Y-%m-%d %H:%M} to {self.last:%Y-%m-%d %H:%M} UTC" if self.hours else "none"
        figures = [(labels.get(key, key.replace("_", " ")), f"{round(n, 3):,}") for key, n in self.figures]
        gaps = f"{self.missing_hours:,} hour{'s' * (self.missing_hours > 1)}"
        hours = {
            "complete hours": f"{self.hours:,}",
            "span": span,
            "gaps": gaps if self.missing_hours else "none",
        }
        return [("kind", self.kind), *self.understood, *figures, *hours.items()]


@dataclass
class _Hours:
    """Tallies complete hours, and writes them if asked to."""

    write: _Write | None
    count: int = 0
    spans: dict[str, tuple[int, int]] = field(default_factory=dict)

    def add(self, name: str, start: int, values: NDArray[np.float64]) -> None:
        complete = np.flatnonzero(values == values)
        if not len(complete):
            return
        seconds = start + 3600 * complete
        self.count += len(complete)
        self.spans[name] = (self.spans.get(name, (int(seconds[0]),))[0], int(seconds[-1]))
        if self.write:
            stamps = np.datetime_as_string(seconds.astype("datetime64[s]"), timezone="UTC").tolist()
            self.write(zip(repeat(safe_text(name)), stamps, values[complete].round(9).tolist()))

    def inspection(
        self, kind: _Kind, figures: dict[str, float], facts: _Facts, warnings: tuple[str, ...]
    ) -> Inspection:
        if not self.count:
            warnings = (*warnings, "No hour is complete in this file alone.")
        ends = [datetime.fromtimestamp(second, UTC) for span in self.spans.values() for second in span]
        missing = sum((last - first) // 3600 + 1 for first, last in self.spans.values()) - self.count
        first, last = min(ends, default=None), max(ends, default=None)
        return Inspection(kind, self.count, missing, first, last, tuple(figures.items()), facts, warnings)


def inspect_file(
    file: InputFile, timezone: str | None, meter: MeterFormat, weather: WeatherFormat, out: Path | None
) -> Inspection:
    """Read a meter or weather file as a run would. `out` gets its complete hours as CSV."""
    if out and out.exists() and Path(file.url).exists() and out.samefile(file.url):
        raise InputError(f"--out {out} is the file being read. Choose another name.")
    try:
        with _writer(out, ("premise_id", "timestamp", "kwh")) as write:
            return _inspect_meter(file, timezone, meter, _Hours(write))
    except UnnamedEnergyError:
        raise
    except OtherContentError as as_meter:
        try:
            with _writer(out, ("station_id", "timestamp", "temp_f")) as write:
                return _inspect_weather(file, timezone, weather, _Hours(write))
        except OtherContentError as as_weather:
            if isinstance(as_meter, WeatherContentError):
                raise as_weather from None
            raise as_meter from None


@contextmanager
def _writer(out: Path | None, header: tuple[str, ...]) -> Iterator[_Write | None]:
    """Yield a function that writes CSV rows to `out`. The file appears only once it is complete."""
    if out is None:
        yield None
        return
    in_place = out.exists() and not out.is_file()  # such as /dev/stdout
    target = out if in_place else out.with_name(f".{out.name}.{os.getpid()}.tmp")
    try:
        stream = target.open("w", newline="", encoding="utf-8")
    except OSError as error:
        raise InputError(f"--out {out} cannot be written ({error.strerror}). Choose another path.") from error
    try:
        with stream:
            writer = csv.writer(stream, lineterminator="\n")
            writer.writerow(header)
            yield writer.writerows
        if not in_place:
            target.replace(out)
    finally:
        if not in_place:
            target.unlink(missing_ok=True)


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


def _inspect_meter(file: InputFile, timezone: str | None, options: MeterFormat, hours: _Hours) -> Inspection:
    zone, totals = checked_zone(timezone), np.zeros(2)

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
    return hours.inspection("meter", {**figures, **energy}, summary.understood, summary.warnings)


def _whole_premises(table: pa.Table, most: int) -> Iterator[pa.Table]:
    firsts = np.unique(table["key"].to_numpy(), return_index=True)[1][::most]
    for first, end in zip(firsts, [*firsts[1:], table.num_rows], strict=True):
        yield table.slice(first, end - first)


def _inspect_weather(
    file: InputFile, timezone: str | None, options: WeatherFormat, hours: _Hours
) -> Inspection:
    read = read_weather(file, timezone, options)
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
    step = (("step", f"{gaps.median().total_seconds() / 60:g} minutes"),) if len(gaps) else ()
    figures = {"stations": stations.ngroups, "readings": len(readings)}
    means = {"mean_temp_f": round(total / hours.count, 6), "interpolated_hours": unobserved}
    return hours.inspection("weather", {**figures, **means}, read.understood + step, read.warnings)
