import json

import numpy as np
import pandas as pd
import pytest

from tasks.errors import InputError
from tasks.readers import WeatherFormat, hourly_temperatures, read_weather
from tests.tasks.readers.files import CHICAGO, save, stamps, table

FIRST = "2023-07-14 05:00Z"
HOURS = stamps("2023-07-14", 24)
CELSIUS = np.arange(24) * 1.5 - 5
FAHRENHEIT = (CELSIUS * 1.8 + 32).round(1)
TIDY = table("station_id,timestamp,temp_f", zip(["007"] * 24, HOURS, FAHRENHEIT, strict=True))


def columns(header, *values):
    return table(header, zip(HOURS, *values, strict=True))


@pytest.mark.parametrize(
    "text",
    [
        TIDY,
        columns("time,Temperature (°C)", CELSIUS).encode("cp1252"),
        columns("time,temp_k", CELSIUS + 273.15),
        columns("valid,dwpf,tmpf,feel", CELSIUS, FAHRENHEIT, CELSIUS),
        columns("time,Dew Point Temp (°C),Temp (°C),Solar (Wh/m2)", FAHRENHEIT, CELSIUS, CELSIUS),
        columns("time,TempC,TempF", CELSIUS, FAHRENHEIT),
        columns("time,temperature\n,°C", CELSIUS),
        columns("Units: Celsius\ntime,temperature", CELSIUS),
        columns("time,temperature,unit", CELSIUS, ["C"] * 24),
        columns("time,temperature", [f"{value} °C" for value in CELSIUS]),
    ],
    ids=range(10),
)
def test_columns_and_units(read, text):
    found = read(text)
    found.assert_hours(FIRST, FAHRENHEIT)
    assert (found.json["kind"], found.json["mean_temp_f"]) == ("weather", pytest.approx(FAHRENHEIT.mean()))


def test_hours_numbered_to_24_and_the_repeated_hour(read):
    read(table("date,hour,temp_f", [("2023-07-14", n, n) for n in range(1, 25)])).assert_hours(
        "2023-07-14 06:00Z", range(1, 25)
    )
    rows = list(zip(stamps("2023-11-05", 25), range(25), strict=True))
    read(table("time,temp_f", rows[::-1])).assert_hours("2023-11-05 05:00Z", range(25))


def test_a_column_a_station(read):
    found = read(columns("time,KAUS (°F),KSAT (°C)", FAHRENHEIT + 1, CELSIUS))
    assert found.ids == ["KAUS", "KSAT"]
    found.assert_hours(FIRST, FAHRENHEIT, "KSAT")


def test_short_gaps_are_interpolated_and_long_ones_are_not(read):
    values = ["" if 2 <= n < 5 else "M" if 10 <= n < 16 else value for n, value in enumerate(FAHRENHEIT)]
    found = read(columns("time,temp_f", values))
    found.assert_hours(
        FIRST, [np.nan if value == "M" else true for value, true in zip(values, FAHRENHEIT, strict=True)]
    )
    assert (found.json["interpolated_hours"], found.json["missing_hours"]) == (3, 6)


def test_later_files_win_on_a_grid_of_half_past(tmp_path):
    files = [
        save(tmp_path, TIDY, "a.csv"),
        save(tmp_path, f"station,time,temp_f\n007,{HOURS[0]},0\n", "b.csv"),
    ]
    readings = pd.concat(read_weather(file, CHICAGO, WeatherFormat()).readings for file in files)
    hourly = hourly_temperatures(readings, int(pd.Timestamp(FIRST).timestamp()) + 1800, 2)
    assert hourly["007"] == pytest.approx([FAHRENHEIT[1] / 2, FAHRENHEIT[1:3].mean()])


@pytest.mark.parametrize(
    ("station", "pressure", "values"), [("72254013904", 29.92, FAHRENHEIT), ("USW00013904", 1013.2, CELSIUS)]
)
@pytest.mark.parametrize("has_pressure", [False, True])
def test_lcd_is_on_standard_time_in_the_units_of_its_version(read, station, pressure, values, has_pressure):
    rows = [(station, at, "FM-15", 0, value, pressure) for at, value in zip(HOURS, values, strict=True)]
    rows[3:4] = [(station, HOURS[3], "FM-15", 0, "99s", pressure), (station, HOURS[3], "SOD", "", "", "")]
    header = "STATION,DATE,REPORT_TYPE,HourlyDewPointTemperature,HourlyDryBulbTemperature,"
    found = read(table(header + ("HourlyStationPressure" if has_pressure else "Other"), rows))
    found.assert_hours("2023-07-14 06:00Z", FAHRENHEIT, station)


def open_meteo(times, offset=-18000):
    hourly = {"time": times, "temperature_2m": [None, *CELSIUS[1:]]}
    return {
        "latitude": 30,
        "utc_offset_seconds": offset,
        "hourly_units": {"temperature_2m": "°C"},
        "hourly": hourly,
    }


def test_open_meteo_json(read):
    local = [f"2023-03-12T{hour:02}:00" for hour in range(24)]
    unix = [1678597200 + 3600 * hour for hour in range(24)]
    for times in (local, unix):
        read(json.dumps(open_meteo(times)), zone=None).assert_hours("2023-03-12 06:00Z", FAHRENHEIT[1:])
    found = read(json.dumps([open_meteo(local), open_meteo(local, 0)]))
    found.assert_hours("2023-03-12 01:00Z", FAHRENHEIT[1:], "1")


def test_open_meteo_csv_with_other_blocks_and_locations(read):
    text = "location_id,latitude,longitude,utc_offset_seconds,timezone\n0,30,-97,-18000,X\n1,52,13,7200,Y\n\n"
    text += "location_id,time,temperature_2m (°C)\n0,2023-07-14T12:15,40\n1,2023-07-14T19:15,40\n\n"
    rows = [(place, at, value) for place in (0, 1) for at, value in zip(HOURS, CELSIUS, strict=True)]
    text += table("location_id,time,temperature_2m (°C)", rows)
    found = read(text + "\nlocation_id,time,temperature_2m_max (°C)\n0,2023-07-14,30\n", zone=None)
    found.assert_hours(FIRST, FAHRENHEIT, "0")
    found.assert_hours("2023-07-13 22:00Z", FAHRENHEIT, "1")


def nws(hours):
    edges = stamps("2023-07-14", 3, 60 * hours, "%Y-%m-%dT%H:%M:%S%z")
    values = [
        {"temperature": 50, "temperatureUnit": "F"},
        {"temperature": {"unitCode": "wmoUnit:degC", "value": 20}},
    ]
    periods = [{"startTime": edges[n], "endTime": edges[n + 1], **value} for n, value in enumerate(values)]
    return json.dumps({"properties": {"periods": periods}})


def test_nws_hourly(read):
    read(nws(1), zone=None).assert_hours(FIRST, [50, 68])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TIDY.replace("temp_f", "temp_c"), "row 15.*implausible"),
        (TIDY.replace("23.0", "mild"), "row 2.*not a number"),
        (TIDY.replace("temp_f", "foo"), r'temperatures among.*"foo"'),
        (table("time,temp_f", [(at, value) for at in HOURS for value in (1, 2)]), "names no station"),
        (table("time,temp_f", [(at, 1) for at in stamps("2023-07-14", 9, 1440)]), "daily"),
        (nws(12), "forecast/hourly"),
        ('{"error": true, "reason": "no"}', "neither an Open-Meteo reply"),
        (json.dumps(open_meteo(HOURS[:5])), "5 times for 24"),
        (nws(1)[:-9], "not valid JSON"),
        ('{"a":' * 100_000, "nested too deeply"),
    ],
    ids=range(10),
)
def test_mistakes_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_settings_settle_doubts(read):
    text = columns("time,reading at roof", [-999.9, *CELSIUS[1:]])
    options = {"value_column": "reading at roof", "unit": "C", "missing": [-999.9], "timezone": "UTC"}
    read(text, weather=options).assert_hours("2023-07-14 01:00Z", FAHRENHEIT[1:])


@pytest.mark.parametrize("name", ["temp_outdoor_f", "TempExteriorF", "temp_lake_f", "Temp Out (F)"])
def test_any_word_may_follow_temp(read, name):
    read(columns(f"time,{name},attempts,template", FAHRENHEIT, CELSIUS, CELSIUS)).assert_hours(
        FIRST, FAHRENHEIT
    )


def test_outdoors_is_preferred(read):
    read(columns("time,temp_in_f,temp_out_f", CELSIUS, FAHRENHEIT)).assert_hours(FIRST, FAHRENHEIT)


def test_global_hourly_is_in_utc_and_tenths_of_a_degree_with_a_quality_code(read):
    cells = [f'"{round(value * 10):+05},5"' for value in CELSIUS]
    cells[3:6] = ['"+9999,9"', '"+0500,3"', '"+0500,6"']
    found = read(columns("DATE,STATION,TMP,MW1", ["722540"] * 24, cells, ['"61,1"'] * 24))
    found.assert_hours("2023-07-14 00:00Z", FAHRENHEIT, "722540")


GHI = np.arange(24) * 10.0


def sunshine(tmp_path, text, **options):
    return read_weather(save(tmp_path, text), CHICAGO, WeatherFormat(**options)).readings["ghi_w_m2"]


@pytest.mark.parametrize(
    ("header", "options", "expected"),
    [
        ("time,temp_f,ghi_w_m2", {}, GHI),
        ("time,temp_f,GHI (W/m²)", {}, GHI),
        ("time,temp_f,ghi_wh_m2", {}, GHI),
        ("interval_end,temp_f,ghi_w_m2", {}, [*GHI[1:], np.nan]),
        ("time,temp_f,shortwave_radiation (W/m²)", {}, [*GHI[1:], np.nan]),
        ("time,temp_f,sun", {"sunshine_column": "sun", "sunshine_stamp": "instant"}, [*GHI[1:] - 5, np.nan]),
        ("time,temp_f,humidity", {}, GHI * np.nan),
    ],
)
def test_sunshine_is_the_mean_from_its_stamp_on(read, tmp_path, header, options, expected):
    text = columns(header, FAHRENHEIT, GHI)
    np.testing.assert_array_equal(sunshine(tmp_path, text, **options), expected)
    read(text).assert_hours(FIRST, FAHRENHEIT)


def test_open_meteo_stamps_sunshine_at_the_end_of_its_hour(tmp_path):
    reply = open_meteo([hour.replace(" ", "T") for hour in HOURS])
    reply["hourly"]["shortwave_radiation"] = GHI.tolist()
    np.testing.assert_array_equal(sunshine(tmp_path, json.dumps(reply)), [*GHI[1:], np.nan])


def test_sunshine_of_unknown_kind_is_not_guessed_at(read, tmp_path):
    text = columns("time,temp_f,Solar Radiation", FAHRENHEIT, GHI)
    assert "weather_format.sunshine_column" in read(text).warnings
    np.testing.assert_array_equal(sunshine(tmp_path, text, sunshine_column="Solar Radiation"), GHI)
    with pytest.raises(InputError, match="not in W/m²"):
        sunshine(tmp_path, text.replace("Solar Radiation", "GHI (MJ/m2)"), sunshine_column="GHI (MJ/m2)")


@pytest.mark.parametrize(
    "text",
    [
        columns("time,temp_f,issued_at", FAHRENHEIT, ["2023-07-13 06:00"] * 24),
        columns("time,temp_f,Issue time (UTC)", FAHRENHEIT, ["2023-07-13 11:00"] * 24),
        columns("Issued: 2023-07-13T11:00Z\ntime,temp_f", FAHRENHEIT),
        nws(1).replace('{"periods"', '{"generatedAt": "2023-07-13T11:00:00+00:00", "periods"'),
    ],
    ids=range(4),
)
def test_a_forecast_may_say_when_it_was_issued(tmp_path, text):
    readings = read_weather(save(tmp_path, text), CHICAGO, WeatherFormat()).readings
    assert set(readings["issued"]) == {pd.Timestamp("2023-07-13 11:00Z")}
    assert readings["timestamp"][0] == pd.Timestamp(FIRST)
