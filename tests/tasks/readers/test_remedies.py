"""A refusal that names a setting is answered by that setting, and none names one that cannot help."""

import tomllib

import numpy as np
import pytest

from tasks.errors import InputError
from tests.tasks.readers.files import by_column, ramp, stamps, table, workbook

FIRST = "2023-07-14 05:00Z"
HOURS = stamps("2023-07-14", 24)
DATES, TIMES = ["2023-07-14"] * 24, [label[11:] for label in HOURS]
KWH, ONES = ramp(24), np.ones(24)
TEMP_F = KWH * 100 + 40


def hourly(header, *columns):
    return by_column(f"time,{header}", HOURS, *columns)


# The file, the settings, and the hours that they must give.
METER = [
    (hourly("foo", KWH), {"value_column": "foo", "unit": "kWh"}, KWH),
    (
        by_column("time,kwh", stamps("2023-07-14", 24, form="%H%M/%j/%Y"), KWH),
        {"time_format": "%H%M/%j/%Y"},
        KWH,
    ),
    (by_column("when,kwh", HOURS, KWH), {"time_column": "when"}, KWH),
    (by_column("pvm,time,kwh", DATES, TIMES, KWH), {"date_column": "pvm"}, KWH),
    (by_column("pvm,hour,kwh", DATES, range(24), KWH), {"date_column": "pvm"}, KWH),
    (by_column("date,klo,kwh", DATES, TIMES, KWH), {"time_column": "klo"}, KWH),
    (by_column("when,hour,kwh", HOURS, range(24), KWH), {"time_column": "when"}, KWH),
    (table("who,time,kwh", [(n, at, n) for n in (2, 1) for at in HOURS]), {"id_column": "who"}, ONES),
    (
        table("way,time,kwh", [(way, at, kwh) for way, kwh in (("E1", 3), ("B1", 2)) for at in HOURS]),
        {"channel_column": "way"},
        ONES,
    ),
    (by_column("time;Wh", [f"{hour};1.691" for hour in HOURS]), {"decimal": ","}, ONES * 1.691),
    (by_column("date,hour,kwh", DATES[:5], range(1, 6), KWH[:5]), {"stamp": "end"}, KWH[:5]),
    (by_column("date,hour ending,kwh", DATES, range(24), KWH), {"stamp": "start"}, KWH),
    ("interval_end,kwh\n2023-07-14 01:00,1\n", {"minutes": 60}, [1]),
    (by_column("date,period,kwh", DATES[:4], range(1, 5), ONES[:4]), {"minutes": 30}, [2, 2]),
    (by_column("time,kwh", HOURS[::2], ONES[::2]), {"minutes": 60}, [1, np.nan] * 12),
    (by_column("time,kwh", [f"14-07-23 {time}" for time in TIMES], KWH), {"day_first": True}, KWH),
    (hourly("0,1", KWH * 1000, ONES * 1000), {"unit": "Wh"}, ONES),
    (hourly("Oven (kWh),Dryer (kWh)", KWH, ONES), {"value_column": ["Oven (kWh)", "Dryer (kWh)"]}, KWH + 1),
    (hourly("Oven (kWh),Pool (kWh)", KWH, ONES), {"layout": "column_per_home"}, ONES),
    (hourly("Peak,Off-peak", KWH, ONES), {"value_column": ["Peak", "Off-peak"], "unit": "kWh"}, KWH + 1),
    (hourly("Electricity Low Tariff,Electricity High Tariff,Gas", KWH, ONES, KWH), {"unit": "kWh"}, KWH + 1),
    (hourly("Strom,Gas", KWH, ONES), {"value_column": "Strom", "unit": "kWh"}, KWH),
    (
        hourly("Consumed kWh,Produced kWh,Exported kWh", KWH + 1, ONES, ONES / 2),
        {"export_column": "Produced kWh"},
        KWH,
    ),
    (by_column("Type,Production\ntime,kwh", HOURS, KWH), {"value_column": "kwh"}, KWH),
    (by_column("Contracted power,6.9 kW\ntime,usage", HOURS, KWH * 1000), {"unit": "Wh"}, KWH),
]


@pytest.mark.parametrize(("text", "settings", "kwh"), METER, ids=[",".join(case[1]) for case in METER])
def test_meter_settings(read, text, settings, kwh):
    with pytest.raises(InputError) as raised:
        read(text)
    assert [key for key in settings if f"meter_format.{key}" not in str(raised.value)] == []
    found = read(text, **settings)
    found.assert_hours(FIRST, kwh, "1" if "1" in found.ids else found.ids[-1])


WEATHER = [
    (hourly("temperature", TEMP_F), {"unit": "F"}),
    (hourly("temp_c", TEMP_F), {"unit": "F"}),
    (hourly("temp_f", TEMP_F) + "2023-07-15 00:00,-9999\n", {"missing": [-9999]}),
    (hourly("temp_f,ghi_w_m2", TEMP_F, ONES * -9999), {"missing": [-9999]}),
    (hourly("station,foo", ["1"] * 24, TEMP_F), {"value_column": "foo", "unit": "F"}),
    (hourly("station,temp a (F),temp b (F)", ["1"] * 24, TEMP_F, ONES), {"value_column": "temp a (F)"}),
    (
        by_column("who,time,temp_f", ["2"] * 24 + ["1"] * 24, HOURS * 2, [*ONES, *TEMP_F]),
        {"id_column": "who"},
    ),
]


@pytest.mark.parametrize(("text", "settings"), WEATHER, ids=[",".join(case[1]) for case in WEATHER])
def test_weather_settings(read, text, settings):
    with pytest.raises(InputError) as raised:
        read(text)
    assert [key for key in settings if f"weather_format.{key}" not in str(raised.value)] == []
    found = read(text, weather=settings)
    found.assert_hours(FIRST, TEMP_F, found.ids[0])


def test_a_setting_that_is_wrong_is_named_and_its_correction_works(read):
    book = workbook({"Use": [["time", "kwh"], *zip(HOURS, KWH, strict=True)]})
    legacy = hourly("Zähler kWh", KWH).encode("cp1252")
    for content, key, wrong, right in (
        (book, "sheet", "Usage", "use"),
        (book, "layout", "row_per_day", "long"),
        (book, "value_column", ["kwh", "more"], ["kwh"]),
        (legacy, "encoding", "utf-8", "cp1252"),
    ):
        with pytest.raises(InputError, match=rf"meter_format\.{key}"):
            read(content, **{key: wrong})
        read(content, **{key: right}).assert_hours(FIRST, KWH)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (by_column("row,kwh", range(24), KWH), "no column of timestamps"),
        (by_column("date,kwh", stamps("2023-07-14", 24, 1440, "%Y-%m-%d"), KWH), "daily"),
        (by_column("date,period,temp_f", DATES[:4], range(1, 5), TEMP_F[:4]), "how long"),
    ],
    ids=range(3),
)
def test_no_setting_is_offered_where_none_can_help(read, text, cause):
    with pytest.raises(InputError, match=cause) as raised:
        read(text)
    assert "_format." not in str(raised.value)


@pytest.mark.parametrize(
    "text",
    [
        by_column("", HOURS, KWH).lstrip(),
        by_column("", ["m1"] * 24, DATES, TIMES, KWH).lstrip(),
        by_column("Usage report", HOURS, KWH),
    ],
    ids=range(3),
)
def test_the_first_table_that_is_offered_for_a_file_without_a_header_reads_it(read, text):
    with pytest.raises(InputError, match="has no header") as raised:
        read(text)
    keys = tomllib.loads(str(raised.value).split("\n\n")[2])["meter_format"]
    read(text, **keys).assert_hours(FIRST, KWH)
