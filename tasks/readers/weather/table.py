"""Tables of temperatures, NOAA's Local Climatological Data among them."""

from datetime import tzinfo

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from numpy.typing import NDArray

from tasks.errors import InputError
from tasks.readers.notes import Notes, quoted
from tasks.readers.options import WeatherFormat
from tasks.readers.tables.cells import Rows, distinct, identifier
from tasks.readers.tables.headers import Header
from tasks.readers.tables.numbers import NumberReader, not_a_number
from tasks.readers.times.clock import DROPPED, WallReadings, standard_time
from tasks.readers.times.row_clock import Hints, RowClock
from tasks.readers.times.stray_rows import is_new_header, second_table, stray_rows
from tasks.readers.weather.columns import (
    TemperatureColumn,
    WeatherLayout,
    find_weather_layout,
)
from tasks.readers.weather.temperatures import (
    PLAUSIBLE_F,
    fahrenheit,
    implausible,
    is_temperature_unit,
    readings_frame,
    temperature_unit,
)


def read_weather_table(
    header: Header, options: WeatherFormat, local: tzinfo | None, station: str, notes: Notes
) -> pd.DataFrame:
    """The table's readings. `station` names them if no column does."""
    label = header.table.label
    layout = find_weather_layout(header, options)
    zone = standard_time(local) if local and layout.is_lcd else local
    clock = RowClock(header, layout.times, options, Hints(options.day_first, instants=True), zone, notes)
    numbers = NumberReader(header.table, options, header.cells(layout.values[0].column), large=False)
    frames = []
    for batch in header.table.batches(header.skip, len(header.names), layout.all):
        parsed = [_temperatures(batch, layout, value, numbers, options) for value in layout.values]
        has_value = np.any([temp_f == temp_f for temp_f, _ in parsed], axis=0)
        texts, indices = [station], np.zeros(batch.size, np.int32)
        if layout.station is not None:
            texts, indices = distinct(batch.columns[layout.station])
        rows = clock.read(batch, indices == indices[has_value.argmax()])
        for row, stray in stray_rows(batch, rows, has_value, clock, notes):
            if is_new_header(stray):
                raise second_table(header, batch, row, stray)
        for value, (temp_f, unreadable) in zip(layout.values, parsed, strict=True):
            _check(batch, header, value.column, temp_f, unreadable, rows.plausible)
            names = np.array([identifier(value.station or text, label) for text in texts], object)[indices]
            fields = {"station": names, "minute": rows.minute, "is_utc": rows.is_utc, "temp_f": temp_f}
            frames.append(pd.DataFrame(fields)[rows.plausible])
    notes.fact("format", header.table.form + (" (NOAA LCD)" if layout.is_lcd else ""))
    notes.fact("time columns", header.shown(layout.times.all))
    notes.fact("value columns", header.shown([value.column for value in layout.values]))
    for value in layout.values:
        notes.fact("unit", f"°{value.unit}" if value.unit else "as given in each row")
    return _in_utc(pd.concat(frames).sort_values("station", kind="stable"), clock)


def _in_utc(frame: pd.DataFrame, clock: RowClock) -> pd.DataFrame:
    series, temp_f = pd.factorize(frame["station"])[0].astype(np.int32), frame["temp_f"].to_numpy()
    rows = WallReadings(series, frame["minute"].to_numpy(np.int32), temp_f)
    minute = clock.to_utc(rows, frame["is_utc"].to_numpy(), length=0)
    kept = minute != DROPPED
    # A temperature is that of a moment: hour-ending 1 is the one at 01:00.
    seconds = (minute[kept].astype(np.int64) + clock.minutes * (clock.marks == "number")) * 60
    return readings_frame(frame["station"][kept].tolist(), seconds, temp_f[kept])


def _temperatures(
    batch: Rows,
    layout: WeatherLayout,
    value: TemperatureColumn,
    numbers: NumberReader,
    options: WeatherFormat,
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """A column in °F, and which of its cells are not numbers."""
    cells = batch.columns[value.column]
    if layout.is_lcd:  # A trailing "s" flags a value that NOAA suspects.
        cells = pc.replace_substring_regex(cells.cast("string"), r"^.*\ds$", "")
    read = numbers.read(cells)
    is_code = np.isclose(read.values[:, None], options.missing, rtol=1e-6, atol=0).any(axis=1)
    values, unreadable = np.where(is_code, np.nan, read.values), read.unreadable
    said = [] if layout.unit is None else [distinct(batch.columns[layout.unit])]
    if read.units:
        said.append(read.units)
        texts, indices = read.units
        unreadable = (
            unreadable | np.array([text != "" and not is_temperature_unit(text) for text in texts])[indices]
        )
    units = np.full(batch.size, value.unit or "")
    for texts, indices in [] if options.unit else said:
        own = np.array([temperature_unit(text) or "" for text in texts])[indices]
        units = np.where(own == "", units, own)
    if ((units == "") & (values == values) & ~unreadable).any():
        header = layout.header
        raise InputError(
            f"{header.table.label} does not say the unit of {header.shown([value.column])}: °F or °C? "
            + options.remedy('unit = "F" or "C"', 'name the column "temp_f" or "temp_c"')
        )
    converted = [fahrenheit(values, unit) for unit in "CK"]
    return np.select([units == "C", units == "K"], converted, values), unreadable


def _check(
    batch: Rows,
    header: Header,
    column: int,
    temp_f: NDArray[np.float64],
    unreadable: NDArray[np.bool_],
    rows: NDArray[np.bool_],
) -> None:
    bad = rows & (unreadable | implausible(temp_f))
    if not bad.any():
        return
    row = int(bad.argmax())
    if unreadable[row]:
        raise not_a_number(header.table, batch, row, column, header.names[column])
    raise InputError(
        f"{header.table.label}, row {batch.first_row + row}: {quoted(batch.text(column, row))} in column "
        f"{header.shown([column])} is an implausible temperature: {temp_f[row]:.0f} °F is outside "
        f"{PLAUSIBLE_F[0]:.0f} to {PLAUSIBLE_F[1]:.0f} °F. Correct it or weather_format.unit, or list it in "
        "weather_format.missing if it stands for no reading."
    )
