"""Read a weather file of any supported kind."""

from dataclasses import dataclass

import pandas as pd

from tasks.errors import InputError
from tasks.readers.detect.weather import STATION_IDS
from tasks.readers.members import partition_id, read_members
from tasks.readers.notes import DoubtError, Notes, OtherContentError
from tasks.readers.options import WeatherFormat, checked_zone
from tasks.readers.tables.cells import Table
from tasks.readers.tables.headers import find_header
from tasks.readers.tables.measures import is_temperature_unit
from tasks.readers.tables.text import whole_text
from tasks.readers.tables.unpacking import Member
from tasks.readers.times.clock import check_clock
from tasks.readers.weather.replies import is_open_meteo_table, read_open_meteo_table, read_reply
from tasks.readers.weather.table import read_weather_table
from tasks.readers.weather.temperatures import MAX_INTERPOLATED_HOURS
from tasks.store.filesystem import InputFile

_KEY = ["station_id", "timestamp", "issued"]


@dataclass(frozen=True)
class WeatherFile:
    """A weather file's readings, with what was detected about it and its warnings.

    `readings` has station_id ("" if the file names none), timestamp (UTC), temp_f, ghi_w_m2 (the mean from
    that time on), issued (UTC) and wind_m_s. Each row has temp_f, ghi_w_m2 or both.
    """

    readings: pd.DataFrame
    notes: Notes

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.notes.warnings

    @property
    def from_open_meteo(self) -> bool:
        return "Open-Meteo" in dict(self.notes.facts)["format"]


def read_weather(file: InputFile, timezone: str | None, options: WeatherFormat) -> WeatherFile:
    """Read temperatures and sunshine by station, time and issue. Of repeated readings, the last counts."""
    zone, notes, options = checked_zone(timezone), Notes(), options.for_file(file.url)
    frames = []

    def read_document(source: Member, start: str) -> None:
        if start.startswith("<"):
            raise OtherContentError(f"{source.label} is XML or a web page. Save weather as a table or JSON.")
        frames.append(read_reply(source.label, whole_text(source, options, notes), notes))

    def read_table(source: Member, table: Table, options: WeatherFormat, sheet: str) -> None:
        if is_open_meteo_table(table):
            frames.append(read_open_meteo_table(table, options, notes))
            return
        header = find_header(table, options, is_temperature_unit)
        station = header.stated(STATION_IDS[:2]) or sheet or partition_id(source.label, STATION_IDS) or ""
        frames.append(read_weather_table(header, options, zone, station, notes))

    read_members(file, options, notes, read_document, read_table)
    check_clock(file.url, options, zone, notes)
    everything = pd.concat(frames, ignore_index=True).dropna(subset=["temp_f", "ghi_w_m2"], how="all")
    readings = everything.groupby(_KEY, dropna=False, as_index=False).last()
    measured = readings.dropna(subset="temp_f")
    conflicts = len(everything.dropna(subset="temp_f").drop_duplicates([*_KEY, "temp_f"])) - len(measured)
    _check(file.url, measured, conflicts, options, notes)
    notes.check_ids(readings["station_id"].unique())
    notes.count("Repeated readings with another value, of which the last in the file was kept", conflicts)
    return WeatherFile(readings, notes)


def _check(label: str, readings: pd.DataFrame, conflicts: int, options: WeatherFormat, notes: Notes) -> None:
    if readings.empty:
        raise InputError(f"{label} holds no temperature. Export it again, or remove the file.")
    stations = set(readings["station_id"])
    if stations == {""} and conflicts >= max(0.4 * len(readings), 3):
        raise DoubtError(
            f"{label} has several different temperatures for most times, but names no station. "
            + options.remedy("id_column", 'give the stations in a column "station_id"'),
            *notes.choices,
        )
    if "" in stations and len(stations) > 1:
        raise InputError(f"{label} names a station for some readings and none for others. Name them all.")
    gaps = readings.groupby("station_id")["timestamp"].diff().dropna()
    if len(gaps) > 1 and gaps.min() > pd.Timedelta(hours=MAX_INTERPOLATED_HOURS):
        raise InputError(
            f"{label} has daily readings, or others over {MAX_INTERPOLATED_HOURS} hours apart. "
            "Use hourly weather."
        )
