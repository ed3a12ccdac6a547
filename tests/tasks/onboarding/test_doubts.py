"""Where two readings are plausible, `inspect` stops or warns, and offers a table that gives the right one."""

import tomllib

import numpy as np
import pytest

from tasks.errors import InputError
from tasks.readers import MeterFormat, read_meter
from tests.tasks.onboarding.reading import inspected
from tests.tasks.readers.files import CHICAGO, by_column, ramp, save, stamps, table

HOURS, KWH = stamps("2023-07-14", 24), ramp(24)
TEMP_F, LOAD = 60 + 100 * KWH, 5000 + 100 * KWH
EVENT = "a,2023-01-14 16:00,2023-01-14 18:00"


def hourly(header, *columns):
    return by_column(f"time,{header}", HOURS, *columns)


def twice(header, label, values, other):
    return table(
        header,
        [row for at, own in zip(HOURS, values, strict=True) for row in ((at, label, own), (at, other, 70))],
    )


# The kind, the file, and the values that its last column must have.
DOUBTS = {
    "two temperatures": ("weather", hourly("temp_f,Sensor 2 temp (F)", TEMP_F - 9, TEMP_F), TEMP_F),
    "forecast beside actual": (
        "weather",
        hourly("Forecast temp (F),Actual temp (F)", TEMP_F - 9, TEMP_F),
        TEMP_F,
    ),
    "no unit of temperature": ("weather", hourly("temp", (TEMP_F - 32) / 1.8), TEMP_F),
    "weather by scenario": ("weather", twice("time,scenario,temp_f", "base", TEMP_F, "hot"), TEMP_F),
    "ends of intervals": ("meter", by_column("time,kwh", stamps("2023-07-14 01:00", 24), KWH), KWH),
    "a multiplier": ("meter", hourly("kwh,Multiplier", KWH / 40, [40] * 24), KWH),
    "use as negative": ("meter", hourly("kwh", -KWH), KWH),
    "void readings": ("meter", twice("time,status,kwh", "OK", KWH, "Void"), KWH),
    "day or year first": (
        "meter",
        by_column("time,kwh", stamps("2023-07-14", 24, form="%y-%m-%d %H:%M"), KWH),
        KWH,
    ),
    "a column for each zone": ("system_load", hourly("North (kW),South (kW)", LOAD - 900, [900] * 24), LOAD),
    "load without a unit": ("system_load", hourly("load", LOAD / 1000), LOAD),
    "a setback in winter": ("events", f"premise_id,start,end,Setback (F)\n{EVENT},3\n", [-3]),
    "an offset without a unit": ("events", f"premise_id,start,end,offset\n{EVENT},2\n", [3.6]),
    "an unknown status": (
        "events",
        f"premise_id,start,end,offset_f,status\n{EVENT},2,Done\nb{EVENT},4,Held\n",
        [2],
    ),
    "summer and winter ratings": (
        "feeders",
        "feeder,Summer rating (kW),Winter rating (kW)\nF1,90,120\n",
        [120],
    ),
    "a short name for a multiplier": ("meter", hourly("kwh,Mult", KWH / 40, [40] * 24), KWH),
    "a power of ten": ("meter", hourly("Wh,powerOfTen", KWH, [3] * 24), KWH),
    "a forecast that may be of something else": (
        "system_load",
        hourly("Load (kW),Site forecast (kW)", KWH, LOAD),
        LOAD,
    ),
    "a row called Total": ("system_load", twice("time,zone,load_kw", "North", LOAD, "Total"), LOAD),
    "a load in GW": ("system_load", hourly("Load (GW)", LOAD / 1e6), LOAD),
    "a row a day": (
        "system_load",
        table("Date," + ",".join(f"HE{n + 1}" for n in range(24)), [("2023-07-14", *LOAD)]),
        LOAD,
    ),
    "a control group": ("events", f"premise_id,start,end,offset_f,Group\n{EVENT},2,T\nb{EVENT},4,C\n", [2]),
    "a failed dispatch": (
        "events",
        f"premise_id,start,end,offset_f,status\n{EVENT},2,Sent\nb{EVENT},4,Dispatch failed\n",
        [2],
    ),
    "a direction": ("events", f"premise_id,start,end,offset_f,Direction\n{EVENT},2,Down\n", [-2]),
    "a limit on export": ("feeders", "feeder,Rating (kW),Export limit (kW)\nF1,90,12\n", [12]),
    "dates that only some homes have": ("premises", "premise_id,END_DT\na,2023-01-05\nb,\n", [False, True]),
    "a title that says UTC": (
        "weather",
        "Observations (UTC)\n" + by_column("time,temp_f", stamps("2023-07-14 05:00", 24), TEMP_F),
        TEMP_F,
    ),
    "an outdoor temperature": ("weather", hourly("Temperature (F),Outside (F)", TEMP_F - 9, TEMP_F), TEMP_F),
    "rows that are forecasts": ("meter", twice("time,Category,kwh", "Actual", KWH, "Forecast"), KWH),
    "two columns of times": (
        "system_load",
        by_column("forecast_time,target_time,load_kw", stamps("2023-07-13", 24), HOURS, LOAD),
        LOAD,
    ),
    "a multiplier in a title": ("meter", "Meter multiplier: 40\n" + hourly("kwh", KWH / 40), KWH),
    "a transformer's ratio": ("meter", hourly("kwh,CT", KWH / 40, [40] * 24), KWH),
    "an offset named for heating": ("events", f"premise_id,start,end,Heat offset (F)\n{EVENT},3\n", [-3]),
    "a phase without a sign": ("events", f"premise_id,start,end,offset_f,Phase\n{EVENT},2,Pre-cool\n", [-2]),
    "a note that cancels": (
        "events",
        f"premise_id,start,end,offset_f,Notes\n{EVENT},2,\nb{EVENT},4,Cancelled for a storm\n",
        [2],
    ),
    "hours ending in a title": (
        "events",
        "Times are hours ending\npremise_id,date,start,end,offset_f\na,2023-01-14,17:00,18:00,2\n",
        [2],
    ),
    "a limit for each season": ("feeders", "feeder,Season,limit_kw\nF1,Summer,90\nF1,Winter,120\n", [120]),
    "a flag": ("premises", "premise_id,MBL\na,Y\nb,N\n", [False, True]),
    "a remark": ("premises", "premise_id,Notes\na,On a ventilator\nb,\n", [False, True]),
    "a date that stands for none": (
        "premises",
        "premise_id,Valid to\na,2023-01-05\nb,9999-12-31\n",
        [False, True],
    ),
    "a move-out date": ("premises", "premise_id,Moved out\na,2031-01-05\nb,\n", [True, True]),
}
LAST = {
    "meter": "kwh",
    "weather": "temp_f",
    "system_load": "forecast_kw",
    "events": "offset_f",
    "feeders": "limit_kw",
    "premises": "available",
}


def offered(file, kind):
    try:
        found, _ = inspected(file, kind, CHICAGO)
    except InputError as error:
        return [tomllib.loads(text)[f"{kind}_format"] for text in str(error).split("\n\n")[2:]]
    assert found.warnings
    return [other.mapping for other in found.others]


@pytest.mark.parametrize("name", DOUBTS)
def test_one_of_the_tables_offered_gives_the_right_answer_with_no_doubt_left(tmp_path, name):
    kind, text, values = DOUBTS[name]
    file = save(tmp_path, text)
    results = [inspected(file, kind, CHICAGO, keys) for keys in offered(file, kind)]
    assert any(
        len(frame) == len(values)
        and np.allclose(frame[LAST[kind]], values)
        and found.figures.get("first", "2023-07-14T05")[:13] in ("2023-07-14T05", "2023-01-14T22")
        and not found.notes.doubts
        for found, frame in results
    )


QUARTERS = [(hour, n, kwh / 4) for hour, kwh in enumerate(KWH, 1) for n in range(1, 5)]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (table("date,hour,interval,kwh", [("2023-07-14", *row) for row in QUARTERS]), {}),
        (table("date,hour ending,minute,kwh", [("2023-07-14", h, 15 * n, v) for h, n, v in QUARTERS]), {}),
        (by_column("time,Zone,kwh", stamps("2023-07-14 05:00", 24), ["UTC"] * 24, KWH), {}),
        (by_column("Time (WET/WEST),kwh", stamps("2023-07-14 06:00", 24), KWH), {}),
        (by_column("Time (EST/EDT),kwh", stamps("2023-07-14 01:00", 24), KWH), {"stamp": "start"}),
        (hourly("meter,kwh", ["a"] * 24, KWH) + f"{HOURS[0]},Feeder Total,9\n", {}),
        (table("date,hour,minute,kwh", [("2023-07-14", h, 15 * n, v) for h, n, v in QUARTERS]), {}),
        (
            by_column("time,kwh", stamps("2023-07-14 05:00", 24, form="%H:%M %d/%m/%Y UTC"), KWH),
            {"time_format": "%H:%M %d/%m/%Y %Z"},
        ),
        (
            by_column("time,kwh", stamps("2023-07-14 05:00", 24, form="%Y-%m-%dT%H:%MZ"), KWH),
            {"time_format": "%Y-%m-%dT%H:%MZ"},
        ),
        (twice("time,Register,kwh", "TOT", KWH, "VAR"), {"where": {"Register": "TOT"}}),
        (
            table("Start," + ",".join(f"V{n + 1}" for n in range(24)), [("2023-07-13T19:00-10:00", *KWH)]),
            {"interval_columns": ["V1", "V24"], "unit": "kWh"},
        ),
        (hourly("readValue", KWH), {"value_column": "ReadValue", "unit": "kWh"}),
        (
            "".join(f"2023 07 14 {hour:2}   {kwh}\n" for hour, kwh in enumerate(KWH)),
            {"header": ["year", "month", "day", "hour", "kwh"]},
        ),
    ],
    ids=range(13),
)
def test_hours_fall_where_the_file_says(tmp_path, text, keys):
    found, frame = inspected(save(tmp_path, text), "meter", CHICAGO, keys)
    assert (found.figures["first"], frame["kwh"].tolist()) == ("2023-07-14T05:00:00Z", pytest.approx(KWH))


def test_ghcnh_is_known_by_its_station_with_only_some_of_its_columns(tmp_path):
    text = hourly("STATION,temperature", ["USW00013904"] * 24, (TEMP_F - 32) / 1.8)
    found, frame = inspected(save(tmp_path, text), "weather", CHICAGO)
    assert (found.figures["first"], frame["temp_f"].tolist()) == (
        "2023-07-14T00:00:00Z",
        pytest.approx(TEMP_F),
    )


def test_rows_of_totals_are_no_feeders_and_amperes_no_limit(tmp_path):
    text = "feeder,limit_kw\nF1,90\nF2,0.2 MW\nOak subtotal,290\nTotal system,290\n"
    assert inspected(save(tmp_path, text), "feeders", CHICAGO)[1]["limit_kw"].tolist() == [90, 200]
    with pytest.raises(InputError, match='row 3: "600 A"'):
        inspected(save(tmp_path, text.replace("0.2 MW", "600 A")), "feeders", CHICAGO)


def test_the_clock_of_a_participation_file_does_not_move_its_dates(tmp_path):
    text = "premise_id,date,status,opted_out_at\na,2023-07-14,opted_out,2023-07-14 22:10\n"
    (row,) = inspected(save(tmp_path, text), "participation", CHICAGO, {"timezone": "UTC"})[1].itertuples()
    assert (row.date, row.opted_out_at) == ("2023-07-14", "2023-07-14T17:10:00-05:00")


@pytest.mark.parametrize(
    ("name", "marks", "keys"),
    [
        ("quality", ("Actual", "Estimated"), {}),
        ("ESTIMATED_ACTUAL", ("A", "E"), {}),
        ("Is estimated", ("false", "true"), {}),
        ("NOTES", ("", "* This data was estimated"), {}),
        ("Herkunft", ("G", "7"), {"quality_column": "Herkunft", "estimated": [7]}),
    ],
)
def test_estimates_keep_their_mark(tmp_path, name, marks, keys):
    tables, text = [], hourly(f"kwh,{name}", KWH, np.repeat(marks, [20, 4]))
    summary = read_meter(save(tmp_path, text), CHICAGO, MeterFormat(**keys), tables.append)
    (rows,) = (table.to_pylist() for table in tables)
    assert {row["channel"]: len(row["kwh"]) for row in rows} == {"import": 20, "import estimated": 4}
    assert summary.notes.warnings == ()


@pytest.mark.parametrize(
    ("kind", "text", "keys"),
    [
        ("meter", "Time zone: UTC-06:00\n" + hourly("kwh", KWH), {"timezone": "UTC-05:00"}),
        ("meter", "Unit: Wh\n" + hourly("usage", KWH), {"unit": "kWh"}),
        ("meter", by_column("time,kwh", stamps("2023-07-14 00:15", 96, 15), ramp(96)), {"stamp": "start"}),
        ("weather", hourly("temp_c", TEMP_F / 4), {"unit": "F"}),
        ("system_load", hourly("load_kw", LOAD), {"unit": "MW"}),
        ("events", f"Units: °C\npremise_id,start,end,offset\n{EVENT},2\n", {"unit": "F"}),
        ("feeders", "feeder,limit_mw\nF1,2\n", {"unit": "kW"}),
    ],
    ids=range(7),
)
def test_a_pinned_key_does_not_overrule_a_file_in_silence(tmp_path, kind, text, keys):
    (warning,) = inspected(save(tmp_path, text), kind, CHICAGO, keys)[0].warnings
    assert f"{kind}_format.{next(iter(keys))}" in warning


@pytest.mark.parametrize(
    "other", ["pv_forecast_mw", "expected_reduction_mw", "da_mw", "Forecast Deviation (MW)"]
)
def test_no_other_column_displaces_the_load(tmp_path, other):
    frame = inspected(save(tmp_path, hourly(f"{other},load_mw", KWH, LOAD)), "system_load", CHICAGO)[1]
    np.testing.assert_allclose(frame["forecast_kw"], 1000 * LOAD)


@pytest.mark.parametrize(
    "keys",
    [{"unless": {"Medical": "Y"}}, {"where": {"Medical": "N"}}, {"columns": {"Medical": "unavailable"}}],
)
def test_one_row_that_forbids_asking_outranks_a_homes_others(tmp_path, keys):
    text = "premise_id,Device,Medical\na,d1,N\nb,d2,N\nb,d3,Y\n"
    assert inspected(save(tmp_path, text), "premises", CHICAGO, keys)[1]["available"].tolist() == [
        True,
        False,
    ]
