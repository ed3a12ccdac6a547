"""Tables of temperatures, NOAA's Local Climatological Data among them."""

from datetime import UTC, tzinfo

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from numpy.typing import NDArray

from tasks.errors import InputError
from tasks.readers.detect.unused import check_unused
from tasks.readers.detect.weather import TemperatureColumn, WeatherLayout, find_weather_layout, is_isd
from tasks.readers.notes import DoubtError, Notes
from tasks.readers.options import WeatherFormat
from tasks.readers.tables import measures
from tasks.readers.tables.cells import Rows, distinct, identifier
from tasks.readers.tables.headers import Header
from tasks.readers.tables.numbers import NumberReader, Numbers, not_a_number
from tasks.readers.times.clock import DROPPED, WallReadings, standard_time
from tasks.readers.times.row_clock import Hints, RowClock
from tasks.readers.times.stray_rows import row_times
from tasks.readers.weather import temperatures
from tasks.readers.weather.extras import find_issued, find_sunshine, find_wind, from_its_start, issue_seconds
from tasks.readers.weather.temperatures import PLAUSIBLE_F, PLAUSIBLE_W_M2, implausible, readings_frame

# A wind speed above this is a code for no reading.
_FASTEST_M_S = 90


def read_weather_table(
    header: Header, options: WeatherFormat, local: tzinfo | None, station: str, notes: Notes
) -> pd.DataFrame:
    """Return the table's readings, as WeatherFile describes. `station` is their id if no column gives one."""
    label = header.table.label
    layout = find_weather_layout(header, options, notes)
    zone = standard_time(local) if local and layout.is_lcd else UTC if is_isd(header) else local
    clock = RowClock(header, layout.times, options, Hints(instants=True), zone, notes)
    sample = ["0.5"] if is_isd(header) else header.cells(layout.values[0].column)
    numbers = NumberReader(header.table, options, sample, large=False)
    sunshine, stamp = find_sunshine(header, options, notes) if len(layout.values) == 1 else (None, "start")
    issued, issued_above = find_issued(header)
    issue_zone = UTC if issued is not None and "utc" in header.words[issued] else clock.zone
    wind, m_s = find_wind(header, options, notes) if len(layout.values) == 1 else (None, 1)
    wanted = sorted({*layout.all, sunshine or 0, wind or 0, issued or 0})
    check_unused(header, wanted, options, notes)
    frames = []
    for batch in header.table.batches(header.skip, len(header.names), wanted):
        parsed = [_temperatures(batch, layout, value, numbers, options) for value in layout.values]
        has_value = np.any([temp_f == temp_f for temp_f, _ in parsed], axis=0)
        texts, indices = _texts(batch, layout.station, station)
        rows = row_times(clock, batch, has_value, indices == indices[has_value.argmax()], notes)
        issues, issue = _texts(batch, issued, issued_above)
        used, which = np.unique(issue[rows.plausible], return_inverse=True)
        seconds = issue_seconds(label, [issues[n] for n in used], issue_zone, bool(clock.stamps.day_first))
        ghi_w_m2 = _sunshine(batch, header, sunshine, options, rows.plausible)
        wind_m_s = m_s * _measure(batch, header, wind, options).values
        wind_m_s = np.where((wind_m_s >= 0) & (wind_m_s < _FASTEST_M_S), wind_m_s, np.nan)
        extras = {
            "ghi_w_m2": ghi_w_m2[rows.plausible],
            "issued": seconds[which],
            "wind_m_s": wind_m_s[rows.plausible],
        }
        for value, (temp_f, unreadable) in zip(layout.values, parsed, strict=True):
            if (bad := rows.plausible & (unreadable | implausible(temp_f))).any():
                row = int(bad.argmax())
                raise _bad_temperature(header.cell(batch, row, value.column), temp_f[row])
            names = np.array([identifier(value.station or text, label) for text in texts], object)[indices]
            fields = {"station": names, "minute": rows.minute, "is_utc": rows.is_utc, "temp_f": temp_f}
            frames.append(pd.DataFrame(fields)[rows.plausible].assign(**extras))
    notes.fact("format", header.table.form + (" (NOAA LCD)" if layout.is_lcd else ""))
    clock.finish()
    notes.use(decimal=None if is_isd(header) else numbers.mark)
    notes.fact("value columns", header.shown([value.column for value in layout.values]))
    for value in layout.values:
        notes.fact("unit", f"°{value.unit}" if value.unit else "as given in each row")
    if not options.sunshine_stamp and (
        clock.marks == "number" or "end" in (layout.times.marks, options.stamp)
    ):
        stamp = "end"
    notes.use(sunshine_column=header.key(sunshine), sunshine_stamp=None if sunshine is None else stamp)
    return from_its_start(_in_utc(pd.concat(frames), clock), stamp)


def _texts(batch: Rows, column: int | None, default: str) -> tuple[list[str], NDArray[np.int32]]:
    return ([default], np.zeros(batch.size, np.int32)) if column is None else distinct(batch.columns[column])


def _in_utc(frame: pd.DataFrame, clock: RowClock) -> pd.DataFrame:
    frame = frame.sort_values(["station", "issued"], kind="stable")
    series = frame.groupby(["station", "issued"], dropna=False).ngroup().to_numpy().astype(np.int32)
    temp_f = frame["temp_f"].to_numpy()
    rows = WallReadings(series, frame["minute"].to_numpy(np.int32), temp_f)
    minute = clock.to_utc(rows, frame["is_utc"].to_numpy(), 0)
    kept = minute != DROPPED
    # A temperature is that of a moment: hour-ending 1 is the one at 01:00.
    seconds = (minute[kept].astype(np.int64) + clock.minutes * (clock.marks == "number")) * 60
    columns = (frame[name].to_numpy()[kept] for name in ("temp_f", "ghi_w_m2", "issued", "wind_m_s"))
    return readings_frame(frame["station"][kept].tolist(), seconds, *columns)


def _sunshine(
    batch: Rows, header: Header, column: int | None, options: WeatherFormat, rows: NDArray[np.bool_]
) -> NDArray[np.float64]:
    read = _measure(batch, header, column, options)
    values = read.values
    if (bad := rows & (read.unreadable | (values < PLAUSIBLE_W_M2[0]) | (values > PLAUSIBLE_W_M2[1]))).any():
        raise InputError(
            f"{header.cell(batch, int(bad.argmax()), column or 0)} is not sunshine in W/m². Correct it, or "
            "list it in weather_format.missing if it stands for no reading."
        )
    return values.clip(min=0)


def _measure(batch: Rows, header: Header, column: int | None, options: WeatherFormat) -> Numbers:
    if column is None:
        return Numbers(np.full(batch.size, np.nan), np.zeros(batch.size, bool))
    return NumberReader(header.table, options, header.cells(column), large=False).read(batch.columns[column])


def _temperatures(
    batch: Rows,
    layout: WeatherLayout,
    value: TemperatureColumn,
    numbers: NumberReader,
    options: WeatherFormat,
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Return a column's values in °F, and which of its cells are not numbers."""
    cells = batch.columns[value.column]
    if layout.is_lcd:  # A trailing "s" flags a value that NOAA suspects.
        cells = pc.replace_substring_regex(cells.cast("string"), r"^.*\ds$", "")
    if is_isd(layout.header):  # 9999 is no reading, and the codes 2, 3, 6 and 7 are suspect or wrong.
        cells = pc.replace_substring_regex(cells.cast("string"), r"^.9999,.*|^.*,[2367]$", "")
        cells = pc.replace_substring_regex(cells, r"^([+-]\d{3})(\d),\w$", r"\1.\2")
    read = numbers.read(cells)
    values, unreadable = read.values * (options.scale or 1), read.unreadable
    if read.units:
        texts, indices = read.units
        foreign = np.array([text != "" and not measures.is_temperature_unit(text) for text in texts])
        unreadable = unreadable | foreign[indices]
    units = measures.row_units(batch, layout.unit, read, measures.temperature_unit, value.unit)
    units = np.full(batch.size, value.unit) if options.unit else units
    if ((units == "") & (values == values) & ~unreadable).any():
        header = layout.header
        raise DoubtError(
            f"{header.table.label} does not say the unit of {header.shown([value.column])}: °F or °C? "
            + options.remedy('unit = "F" or "C"', 'name the column "temp_f" or "temp_c"'),
            *({"unit": unit} for unit in "FCK"),
        )
    converted = [temperatures.fahrenheit(values, unit) for unit in "CK"]
    return np.select([units == "C", units == "K"], converted, values), unreadable


def _bad_temperature(cell: str, temp_f: float) -> InputError:
    if not implausible(np.array(temp_f)):
        return not_a_number(cell)
    return InputError(
        f"{cell} is an implausible temperature: {temp_f:.0f} °F is outside {PLAUSIBLE_F[0]:.0f} to "
        f"{PLAUSIBLE_F[1]:.0f} °F. Correct it, weather_format.unit or weather_format.scale, or list it in "
        "weather_format.missing if it stands for no reading."
    )
