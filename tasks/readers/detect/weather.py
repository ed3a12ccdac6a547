"""Recognise a weather table's columns and their unit."""

import re
from dataclasses import dataclass

from tasks.errors import InputError
from tasks.readers.detect.time_columns import TimeColumns, find_time_columns
from tasks.readers.notes import DoubtError, Notes, OtherContentError
from tasks.readers.options import WeatherFormat
from tasks.readers.tables.headers import Header, id_key, is_time_name, is_unnamed, vocabulary
from tasks.readers.tables.measures import UNIT_NAMES, is_temperature_unit, temperature_unit
from tasks.readers.tables.numbers import unit_after

STATION_IDS = ("station", "weatherstation", "stid", "icao", "wban", "location", "site", "city", "id")

_TEMPERATURE = re.compile(
    r"temp(?!(o|e|les?|late|leton|est|orary|oral|ts?)\b)|dry ?bulb|^(tmp ?[fc]?|t 2 m|t ?air|oat)$"
    r"|^deg ?[fc]$|fahrenheit|celsius"
)
_OUTDOORS = vocabulary("out outdoor outdoors outside ext exterior external")
_OTHER_TEMPERATURES = re.compile(
    r"dew|wet|apparent|feel|chill|heat(index)?|soil|water|sea(?!son)|indoor|inside|max|min|high|low|daily|"
    r"monthly|flag|quality|unit|normal|trend|setpoint"
)
_PLAIN_WORDS = _OUTDOORS | vocabulary(
    "temp temperature temperatur air ambient hourly dry bulb drybulb 2 m deg degrees in "
    "f c k degf degc fahrenheit celsius kelvin tmpf tmpc tempf tempc forecast"
)
_STATISTICS = vocabulary("avg ave average mean median weighted min minimum max maximum std stdev sd spread")
_OF_ALL = vocabulary("of all station stations system region regional overall area pop population load")
_NO_STATION = re.compile(r"(?i)forecast|fcst|actual|observed|predicted|measured")
_WITH_UNIT = re.compile(r"(?i)\([fc]\)$|_[fc]$")
_LCD_COLUMN = "hourlydrybulbtemperature"
UNIT_ENDING = re.compile(r"(?i)[ _-]+(deg[ _]?|°)?([fck]|celsius|fahrenheit)$")


@dataclass(frozen=True)
class TemperatureColumn:
    column: int
    unit: str | None  # None if each row gives its own unit
    station: str | None  # set only if each station has its own column


@dataclass(frozen=True)
class WeatherLayout:
    """The role of each column in a weather table. A column number is None if there is no such column."""

    header: Header
    times: TimeColumns
    values: list[TemperatureColumn]
    station: int | None
    unit: int | None
    is_lcd: bool

    @property
    def all(self) -> list[int]:
        others = (column for column in (self.station, self.unit) if column is not None)
        return sorted({0, *self.times.all, *(value.column for value in self.values), *others})


def find_weather_layout(header: Header, options: WeatherFormat, notes: Notes) -> WeatherLayout:
    times = find_time_columns(header, options)
    station = header.id_of(options, "id_column", STATION_IDS)
    columns = _value_columns(header, options, times.all, has_ids=station is not None)
    if times.stamp is None and times.number is None:
        raise OtherContentError(f"{header.table.label} has dates but no time of day. Use hourly weather.")
    is_lcd = "".join(header.words[columns[0]]) == _LCD_COLUMN
    stations = _station_names(header, columns) if len(columns) > 1 else {}
    values = [
        TemperatureColumn(c, _column_unit(header, c, options, is_lcd, notes), stations.get(c))
        for c in columns
    ]
    unit = next((column for column, name in enumerate(header.names) if _is_unit_column(name)), None)
    notes.use(id_column=header.key(station), value_column=None if stations else header.key(*columns))
    if unit is None and len(units := {value.unit for value in values}) == 1:
        notes.use(unit=units.pop())
    if not options.value_column:
        _check_others(header, columns, times.all, notes)
    return WeatherLayout(header, times, values, station, unit, is_lcd)


def _check_others(header: Header, columns: list[int], taken: list[int], notes: Notes) -> None:
    """Warn of columns that are not read, and may be other stations or the air temperature too."""
    found = {*_any_temperatures(header), *(c for c in range(len(header.names)) if _is_statistic(header, c))}
    first = header.sample[0] if header.sample else []
    found |= {c for c, cell in enumerate(first) if is_temperature_unit(unit_after(cell))}
    others = sorted(found - {*columns, *taken})
    if len(columns) > 1 and others:
        remedy = "If any is a station, list all the stations in weather_format.value_column."
        doubt = f"These columns were not taken for stations: {header.shown(others)}. {remedy}"
        notes.doubt(doubt, *({"value_column": header.key(*own)} for own in (columns, columns + others)))
        return
    others += [
        c for c, name in enumerate(header.names) if _WITH_UNIT.search(name) and c not in (*found, *columns)
    ]
    others = [c for c in others if not any(map(_OTHER_TEMPERATURES.fullmatch, _stems(header, c)))]
    others = [c for c in others if header.cells(c) and header.holds_numbers(c)]
    differing = (_OUTDOORS | {"forecast"}) - set(header.words[columns[0]])
    others = [c for c in others if not _is_plain(header, c) or differing & set(header.words[c])]
    if others and "".join(header.words[columns[0]]) != _LCD_COLUMN:
        doubt = f"The temperature was read from {header.shown(columns)}, not from {header.shown(others)}."
        choices = header.choices("value_column", columns + others)
        notes.doubt(f"{doubt} Set weather_format.value_column.", *choices)


def _is_statistic(header: Header, column: int) -> bool:
    """Whether a column is named for a statistic, such as the mean, and for no station."""
    own = set(header.words[column]) - _PLAIN_WORDS - _OF_ALL
    return bool(own) and own <= _STATISTICS


def _any_temperatures(header: Header) -> list[int]:
    in_degrees = [c for c, name in enumerate(header.names) if "°" in name and temperature_unit(name)]
    return sorted({*header.matching(_TEMPERATURE), *in_degrees})


def _temperature_columns(header: Header) -> list[int]:
    """Return the columns that may hold the air temperature, preferring plainly named and outdoor ones."""
    found = _any_temperatures(header)
    named = [c for c in found if _is_plain(header, c)]
    found = named or [c for c in found if not any(map(_OTHER_TEMPERATURES.fullmatch, _stems(header, c)))]
    rivals = [c for c in _any_temperatures(header) if c not in found and _NO_STATION.search(header.names[c])]
    found += rivals if any("forecast" in header.words[c] for c in found) else []
    return [c for c in found if _OUTDOORS & set(header.words[c])] or found


def _is_plain(header: Header, column: int) -> bool:
    return set(header.words[column]) <= _PLAIN_WORDS or "".join(header.words[column]) == _LCD_COLUMN


def is_isd(header: Header) -> bool:
    """Whether this is a NOAA global hourly file, whose TMP is signed tenths of a °C and a quality code."""
    cells = header.cells(header.words.index(["tmp"])) if ["tmp"] in header.words else []
    return any(re.fullmatch(r"[+-]\d{4},\w", cell) for cell in cells[:5])


def is_weather(header: Header) -> bool:
    has_stations = header.id_column(STATION_IDS[:2]) is not None
    return bool(has_stations or _temperature_columns(header) or _unit_above(header))


def _stems(header: Header, column: int) -> list[str]:
    return [re.sub(r"(point|bulb|imum|s|slike)?(temp)?$|^temp", "", word) for word in header.words[column]]


def _value_columns(header: Header, options: WeatherFormat, taken: list[int], has_ids: bool) -> list[int]:
    """Return the one column of temperatures, or one column for each station."""
    if chosen := header.all_named(options, "value_column"):
        if has_ids and len(chosen) > 1:
            remedy = "Name one weather_format.value_column."
            raise InputError(f"{header.table.label} has stations by row. {remedy}")
        return chosen
    found = _temperature_columns(header)
    if not found and not has_ids and (options.unit or _unit_above(header)):
        others = [c for c, name in enumerate(header.names) if not is_time_name(name) and not is_unnamed(name)]
        found = [c for c in others if c not in taken and header.holds_numbers(c)]
    if not found:
        numeric = [c for c in range(len(header.names)) if header.cells(c) and header.holds_numbers(c)]
        raise OtherContentError(
            f"{header.table.label} has no column of temperatures among {header.shown()}. "
            + options.remedy("value_column and weather_format.unit", 'name it "temp_f" or "temp_c"'),
            *header.choices("value_column", [c for c in numeric if c not in taken][:8]),
        )
    units = [temperature_unit(header.names[column]) for column in found]
    if all(_is_plain(header, column) for column in found) and len(set(units)) == len(units):
        return [found[units.index(next((unit for unit in ("F", "C") if unit in units), units[0]))]]
    # A statistic beside several stations sums them up. Beside one column, either may be the one to read.
    stations = [column for column in found if not _is_statistic(header, column)]
    found = stations if len(stations) > 1 else found
    names = {_station_name(header.names[column]) for column in stations}
    if len(found) > 1 and (has_ids or len(names - {""}) < len(found) or any(map(_NO_STATION.search, names))):
        raise DoubtError(
            f"{header.table.label} has more than one column of temperatures: {header.shown(found)}. "
            + options.remedy("value_column", "remove the others"),
            *header.choices("value_column", found),
        )
    return found


def _station_names(header: Header, columns: list[int]) -> dict[int, str]:
    """Return each column's station. A last letter is a unit only if every column ends in one."""
    names = {column: _station_name(header.names[column]) for column in columns}
    bare = {column: UNIT_ENDING.sub("", name) for column, name in names.items()}
    have_units = all(UNIT_ENDING.search(header.names[column]) for column in columns)
    return bare if have_units and len(set(bare.values())) == len(columns) else names


def _station_name(name: str) -> str:
    """Return the station's name in a column header: "KAUS temp (°F)" gives "KAUS"."""
    measure = r"temp(erature)?([ _][fc])?|°[fc]"
    return re.sub(rf"(?i)[ _]*[(\[].*[)\]]|(^|[ _]+)({measure})([ _]+|$)", "", name).strip()


def _is_unit_column(name: str) -> bool:
    return id_key(name).removeprefix("temperature").removeprefix("temp") in UNIT_NAMES


def _unit_above(header: Header) -> str | None:
    stated = temperature_unit(header.stated(["temperatureunits", *sorted(UNIT_NAMES)]) or "")
    spelled = (re.findall(r"(?i)[°º] ?[fc]\b|fahrenheit|celsius", " ".join(row)) for row in header.above)
    mentioned = {temperature_unit(text) for texts in spelled for text in texts}
    return stated or (mentioned.pop() if len(mentioned) == 1 else None)


def _column_unit(
    header: Header, column: int, options: WeatherFormat, is_lcd: bool, notes: Notes
) -> str | None:
    if is_isd(header):
        return "C"
    said = temperature_unit(header.names[column]) or (_lcd_unit(header) if is_lcd else None)
    if not (said or is_lcd or any(map(unit_after, header.cells(column)[:5]))):
        said = _unit_above(header)
    return notes.overruling(options, "unit", said)


def _lcd_unit(header: Header) -> str | None:
    """Infer an LCD file's unstated unit: version 1 has °F and inches of mercury, version 2 °C and hPa."""
    for name in ("hourlystationpressure", "hourlyaltimetersetting", "hourlysealevelpressure"):
        column = header.id_column([name])
        for cell in [] if column is None else header.cells(column):
            if pressure := re.match(r"\d+", cell):
                return "C" if int(pressure[0]) > 100 else "F"
    station = header.id_column(["station"])
    first = "" if station is None else next(iter(header.cells(station)), "")
    if re.fullmatch(r"[A-Z\d]\d{10}", first):
        return "F"
    return "C" if re.fullmatch(r"[A-Z]{2}\w{9}", first) else None
