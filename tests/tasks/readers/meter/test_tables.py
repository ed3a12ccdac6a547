"""Layouts, names and cells of meter tables."""

import numpy as np
import pytest

from tasks.errors import InputError
from tests.tasks.readers.files import ramp, stamps, table

FIRST = "2023-07-14 05:00Z"
HOURS = stamps("2023-07-14", 24)
QUARTERS = stamps("2023-07-14", 96, 15)
KWH = ramp(24)
TIDY = table("premise_id,timestamp,kwh", zip(["007"] * 24, HOURS, KWH, strict=True))


def single(header, *columns):
    return table(header, zip(*columns, strict=True))


@pytest.mark.parametrize("minutes", [1, 5, 10, 15, 20, 30, 60])
def test_any_step_adds_up_to_hours(read, minutes):
    kwh = ramp(720 // minutes)
    found = read(single("timestamp,kwh", stamps("2023-07-14", len(kwh), minutes), kwh))
    found.assert_hours(FIRST, kwh.reshape(12, -1).sum(axis=1))


def test_intervals_that_straddle_hours_are_shared_out_with_a_warning(read):
    found = read(single("timestamp,kwh", stamps("2023-07-14", 16, 45), [0.75] * 16))
    found.assert_hours(FIRST, [1] * 12)
    assert "straddle" in found.warnings


@pytest.mark.parametrize(
    ("name", "scale"),
    [
        *[("USAGE_KWH", 1), ("Usage (K Wh)", 1), ("Energy [kW-h]", 1), ("consumptionKWh", 1), ("Wh", 1e-3)],
        *[("Usage(Real energy in kilowatt-hours)", 1), ("Watt hours", 1e-3), ("MWh", 1e3), ("kWh/h", 0.25)],
        *[("Usage (kWhs)", 1), ("Usage (K Whs)", 1)],
        *[("Demand (kW)", 0.25), ("power_w", 0.25e-3), ("Watts", 0.25e-3), ("energy(kWh/hh)", 1)],
    ],
)
def test_units_in_the_header(read, name, scale):
    read(single(f"time,{name}", QUARTERS, ramp(96))).assert_hours(
        FIRST, ramp(96).reshape(24, 4).sum(1) * scale
    )


@pytest.mark.parametrize(
    "text",
    [
        single("UOM,Wh\ntime,usage", HOURS, KWH),
        single("Hourly use in Wh\n\ntime,usage", HOURS, KWH),
        single("time,usage\n,Wh", HOURS, KWH),
        single("time,usage,units", HOURS, KWH, ["Wh"] * 24),
        single("time,usage", HOURS, [f"{kwh} Wh" for kwh in KWH]),
    ],
)
def test_units_elsewhere(read, text):
    read(text).assert_hours(FIRST, KWH / 1000)


@pytest.mark.parametrize("name", ["usage", "value", "Usage (0.1 kWh)", "Usage (Wh x 1000)"])
def test_no_plain_unit_is_a_doubt_that_a_setting_settles(read, name):
    text = single(f"time,{name}", HOURS, KWH)
    with pytest.raises(InputError, match=r"meter_format\.unit"):
        read(text)
    read(text, unit="Wh", value_column=name).assert_hours(FIRST, KWH / 1000)


@pytest.mark.parametrize(
    "form",
    [
        *["%Y-%m-%dT%H:%M:%S%z", "%Y-%m-%d %H:%M:%S.000", "%Y/%m/%d %H:%M", "%m/%d/%Y %I:%M:%S %p", "%s"],
        *["%d.%m.%Y %H.%M", "%d/%m/%y %H:%M", "%d-%b-%y %H:%M", '"%A, %B %d, %Y %I %p"', "%Y%m%d%H%M"],
        *[
            "%Y%m%dT%H%M%S%z",
            "%Y-%m-%d %H:%M %Z",
            "%d %b %Y %H:%M GMT%z",
            "%d%b%Y:%H:%M:%S",
            "%m/%d/%Y %I:%M%p",
        ],
    ],
)
def test_date_spellings(read, form):
    labels = (
        [1689310800 + 3600 * n for n in range(24)] if form == "%s" else stamps("2023-07-14", 24, form=form)
    )
    read(single("timestamp,kwh", labels, KWH)).assert_hours(FIRST, KWH)


DATES, TIMES = ["2023-07-14"] * 24, [label[11:] for label in HOURS]
ENDS = [*TIMES[1:], "24:00"]
UTC = [f"2023-07-{14 + (hour + 5) // 24} {(hour + 5) % 24:02}:00" for hour in range(24)]


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Date,Time", [DATES, TIMES]),
        ("Date,Time", [DATES, ENDS]),
        ("Date,Time", [DATES, [*TIMES[1:], "00:00"]]),
        ("Date,End time", [DATES, [*TIMES[1:], "00:00"]]),
        ("Date,End time", [DATES, [f"{hour}:59" for hour in range(24)]]),
        ("Date,To,From", [DATES, ENDS, TIMES]),
        ("Date,Interval", [DATES, map("-".join, zip(TIMES, ENDS, strict=True))]),
        ("Date,Hour", [DATES, range(24)]),
        ("Date,Hour", [DATES, range(1, 25)]),
        ("Date,HourEnding", [DATES, ENDS]),
        ("Date,HE", [DATES, range(100, 2500, 100)]),
        ("Date,Period", [DATES, range(1, 25)]),
        ("Year,Month,Day,Hour", [[2023] * 24, [7] * 24, [14] * 24, range(24)]),
        ("interval_end", [stamps("2023-07-14 01:00", 24)]),
        ("updated_at,read_time", [HOURS[::-1], HOURS]),
        ("timestamp_utc", [UTC]),
        ("local time,Time (UTC)", [HOURS, UTC]),
        ("Time zone: UTC\ntimestamp", [UTC]),
        ("All times are in UTC\ntimestamp", [UTC]),
        ("Stamps mark the end of each interval\ntimestamp", [stamps("2023-07-14 01:00", 24)]),
        ("Date/Time (LST)", [stamps("2023-07-13 23:00", 24)]),
        ("timestamp,time zone", [stamps("2023-07-14 01:00", 24), ["America/New_York"] * 24]),
        ("timestamp,tz", [UTC, ["UTC"] * 24]),
        ("timestamp", [45121 + np.arange(24) / 24]),
        ("", [HOURS]),
    ],
)
def test_time_columns(read, header, columns):
    read(single(f"{header},kwh", *columns, KWH)).assert_hours(FIRST, KWH)


def test_day_or_month_first(read):
    text = single("timestamp,kwh", stamps("2023-04-03", 24, form="%d/%m/%Y %H:%M"), KWH)
    with pytest.raises(InputError, match=r"03/04/2023.*meter_format\.day_first"):
        read(text)
    read(text, day_first=True).assert_hours("2023-04-03 05:00Z", KWH)
    read(text, day_first=False).assert_hours("2023-03-04 06:00Z", KWH)


def test_unmarked_stamps_that_look_like_ends_draw_a_warning(read):
    text = single("timestamp,kwh", stamps("2023-07-14 01:00", 24), KWH)
    assert "meter_format.stamp" in read(text).warnings
    read(text, stamp="end").assert_hours(FIRST, KWH)


@pytest.mark.parametrize(
    "names",
    [TIMES, ENDS, [*TIMES[1:], "0:00"], range(1, 25), [f"HE{n:02}" for n in range(1, 25)], range(24)],
)
def test_a_row_a_day(read, names):
    rows = [["a", "2023-07-14", *KWH, 99], ["a", "2023-07-15", *KWH + 1, 99]]
    found = read(table(",".join(map(str, ["meter", "date", *names, "Total"])), rows))
    found.assert_hours(FIRST, [*KWH, *KWH + 1])
    assert "kWh was assumed" in found.warnings


def test_a_wide_table_without_a_unit_is_refused_if_it_cannot_be_kwh(read):
    with pytest.raises(InputError, match=r"meter_format\.unit"):
        read(single("timestamp,a,b", HOURS, KWH * 1000, KWH * 2000))


def test_a_column_a_home(read):
    header = "timestamp,007 (kWh),B (Wh),B export (Wh),Total (kWh),Temp (°F)"
    found = read(single(header, HOURS, KWH, KWH * 3000, KWH * 1000, KWH * 3, KWH))
    assert found.ids == ["007", "B"]
    found.assert_hours(FIRST, KWH * 2, "B")


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Import (kWh),Export (kWh),Cost", [KWH + 1, [1] * 24, KWH]),
        ("kwh_received,kwh_delivered", [[-1] * 24, KWH + 1]),
        ("From grid kWh,To grid kWh,Solar kWh", [KWH + 1, [1] * 24, [5] * 24]),
        ("Consumption kWh,Generation kWh,Net kWh", [KWH + 1, [1] * 24, KWH]),
    ],
)
def test_import_and_export_columns(read, header, columns):
    found = read(single(f"time,{header}", HOURS, *columns))
    found.assert_hours(FIRST, KWH)
    assert found.json["export_kwh"] == 24


def test_channels_add_up_subtract_or_are_ignored(read):
    channels = {"E1": KWH, "E2": KWH + 2, "B1": [2] * 24, "Q1": [9] * 24}
    rows = [(hour, label, kwh[n]) for label, kwh in channels.items() for n, hour in enumerate(HOURS)]
    read(table("time,channel,kwh", rows)).assert_hours(FIRST, 2 * KWH)


def test_unknown_channel_labels_need_a_setting(read):
    text = table("time,channel,kwh", [(hour, label, 3 - label) for hour in HOURS for label in (1, 2)])
    with pytest.raises(InputError, match=r"meter_format\.channels"):
        read(text)
    read(text, channels={"1": "import", "2": "export"}).assert_hours(FIRST, [1] * 24)


def test_export_listed_only_where_there_is_some(read):
    days = stamps("2023-07-14", 48)
    sunny = [9 <= n % 24 < 15 for n in range(48)]
    rows = [(hour, "Delivered", 2) for hour in days] + [(h, "Received", 3) for h in np.array(days)[sunny]]
    read(table("time,direction,kwh", rows)).assert_hours(FIRST, np.where(sunny, -1, 2))


def test_a_gap_in_export_is_a_gap(read):
    exports = ["" if n == 12 else 0 for n in range(24)]
    found = read(single("time,import_kwh,export_kwh", HOURS, KWH, exports))
    found.assert_hours(FIRST, np.where(np.arange(24) == 12, np.nan, KWH))


def test_a_premise_s_meters_add_up_or_take_over(read):
    rows = [("p", "old" if n < 12 else "new", hour, KWH[n]) for n, hour in enumerate(HOURS)]
    rows += [("p", "pool", quarter, 0.25) for quarter in QUARTERS]
    read(table("premise_id,meter_id,time,kwh", rows)).assert_hours(FIRST, KWH + 1)


def test_a_meter_that_is_listed_with_blanks_costs_its_successor_nothing(read):
    def meters(**hours_read):
        rows = [
            ("p", name, hour, KWH[n] if n in own else "")
            for name, own in hours_read.items()
            for n, hour in enumerate(HOURS)
        ]
        return read(table("premise_id,meter_id,time,kwh", rows))

    meters(old=range(12), new=range(12, 24)).assert_hours(FIRST, KWH)
    # A circuit whose readings are only late still leaves its hours incomplete.
    meters(house=range(24), pool=range(20)).assert_hours(FIRST, 2 * KWH[:20])


@pytest.mark.parametrize("cell", ["007", "'007", '"=""007"""', " 007 "])
def test_ids_keep_leading_zeros_and_lose_wrappers(read, cell):
    assert read(TIDY.replace("007", cell)).ids == ["007"]


def test_ids_that_look_like_blanks_or_formulas(read):
    found = read(TIDY + "".join(TIDY.split("\n", 1)[1].replace("007", name) for name in ("NA", "=1+1", "7")))
    assert found.ids == ["'=1+1", "007", "7", "NA"]
    assert "leading zeros" in found.warnings


def test_a_file_without_ids_is_named_by_its_account_line_or_its_name(read):
    assert read(single("Name,A B\nAccount Number,0042\n\ntime,kwh", HOURS, KWH)).ids == ["0042"]
    assert read(single("time,kwh", HOURS, KWH), "elm st. 4.csv").ids == ["elm st. 4"]


def test_a_column_that_may_name_premises_draws_a_warning(read):
    assert "read as one premise" in read(single("who,time,kwh", "a" * 12 + "b" * 12, HOURS, KWH)).warnings


def test_homes_named_like_units_of_temperature(read):
    assert read(single("time,A,C,F", HOURS, KWH, KWH, KWH)).ids == ["A", "C", "F"]


def test_energy_outranks_demand_for_the_same_interval(read):
    rows = [
        (hour, value, unit) for n, hour in enumerate(HOURS) for value, unit in ((KWH[n], "kWh"), (9, "kW"))
    ]
    read(table("meter,time,value,uom", [("m", *row) for row in rows])).assert_hours(FIRST, KWH)


def test_titles_blanks_totals_and_repeated_headers(read):
    header, *lines = TIDY.splitlines()
    lines = ["sep=,", "Usage for July", "From,2023-07-14", header, *lines[:9], "", ",,", header, *lines[9:]]
    found = read("\r\n".join([*lines, "Total,,5.4", "Printed on Monday"]))
    found.assert_hours(FIRST, KWH)
    assert "totals" in found.warnings


def test_gaps_repeats_and_conflicts(read):
    rows = [(quarter, 1) for quarter in QUARTERS[:20]]
    rows[5:7] = [(QUARTERS[6], 1)]
    rows[8], rows[12] = (QUARTERS[9], "n/a"), (QUARTERS[13], -9999)
    found = read(table("time,kwh", [*rows, (QUARTERS[0], 1), (QUARTERS[1], ""), (QUARTERS[16], 3)]))
    found.assert_hours(FIRST, [4, np.nan, np.nan, np.nan, 6])
    assert "last in the file was kept: 1 " in found.warnings
    assert "counted once: 1 " in found.warnings


@pytest.mark.parametrize("steps", [(60, 15), (15, 60), (30, 5)])
def test_a_step_that_changes(read, steps):
    rows = [
        (at, step / 60)
        for n, step in enumerate(steps)
        for at in stamps(f"2023-07-1{4 + n}", 1440 // step, step)
    ]
    read(table("time,kwh", rows)).assert_hours(FIRST, [1] * 48)


def test_lone_quarters_on_the_hour_are_not_hours(read):
    rows = [(quarter, 1) for n, quarter in enumerate(QUARTERS) if not 20 <= n < 40 or n % 4 == 0]
    read(table("time,kwh", rows)).assert_hours(FIRST, [4] * 5 + [np.nan] * 5 + [4] * 14)


def test_stray_dates_and_premises_without_readings(read):
    found = read(TIDY + "007,1900-01-01 00:00,1\n007,2099-01-01 00:00,1\nsilent,2023-07-14 00:00,\n")
    assert (found.json["premises"], found.json["hours"]) == (2, 25)
    assert "before 1980" in found.warnings
    assert "without a usable reading: 1" in found.warnings


@pytest.mark.parametrize(
    ("separator", "cells", "unit", "kwh"),
    [
        (";", ["0,5", "1,234"], "kWh", [0.5, 1.234]),
        (",", ['"0,5"', '"1.234,5"'], "Wh", [0.0005, 1.2345]),
        (",", ["565", '"1,691"'], "Wh", [0.565, 1.691]),
        ("\t", ["1\u00a0691", "\u22125"], "Wh", [1.691, -0.005]),
        (",", ["-999", "1200"], "Wh", [-0.999, 1.2]),
        ("|", [".5", "1.5E+00"], "kWh", [0.5, 1.5]),
    ],
)
def test_separators_and_number_spellings(read, separator, cells, unit, kwh):
    lines = [("time", unit), *zip(HOURS, cells * 12, strict=True)]
    read("\n".join(map(separator.join, lines))).assert_hours(FIRST, kwh * 12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("premise_id,timestamp,kwh\n", "no rows"),
        (TIDY.replace("0.15", "about 1"), r'row 6: "about 1" in column "kwh" is not a number'),
        (TIDY.replace("0.15", "inf"), "row 6.*not a number"),
        (TIDY.replace("0.15", "0,15"), "row 6 has 4 cells"),
        (TIDY.replace("0.15", '"0.15'), "row 6: a quotation mark"),
        (TIDY.replace("07-14 04", "07-32 04"), "row 6.*not a date"),
        (TIDY.replace("007,2023-07-14 04", ",2023-07-14 04"), "row 6 has a reading but no id"),
        (TIDY.replace("007", "1.00E+16"), "lost digits"),
        (TIDY + "premise_id,timestamp,Wh\n007,2023-07-15 00:00,500\n", "row 26: another table"),
        (TIDY.replace("kwh", "therms"), "gas"),
        (single("time,tz,kwh", HOURS, ["Asia/Tokyo", "Asia/Dubai"] * 12, KWH), "several zones"),
        (single("time,kwh", HOURS, 8000 + KWH.cumsum()), "cumulative"),
        (single("date,kwh", stamps("2023-07-14", 24, 1440, "%Y-%m-%d"), KWH), "daily"),
        (single("time,kwh", stamps("2023-07-14", 3, 1440), KWH[:3]), "daily"),
        (single("time,kwh", stamps("2023-07-14", 24, 120), KWH), "more than 60 minutes"),
        (single("time,T1 kWh,T2 kWh", HOURS, 8000 + KWH.cumsum().clip(0, 1), [900] * 24), "cumulative"),
        (single("time,kwh", [f"2023-07-14 00:00:{2 * n:02}" for n in range(24)], KWH), "less than a minute"),
        (single("time,kwh", stamps("2023-07-14", 24, form="%y-%m-%d %H:%M"), KWH), "day or the year"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_mistakes_are_named(read, text, message):
    with pytest.raises(InputError, match=rf"meter\.csv.*{message}"):
        read(text)


def test_stamps_without_a_zone_need_one(read):
    with pytest.raises(InputError, match="--timezone"):
        read(TIDY, zone=None)
    read(single("time,kwh", stamps("2023-07-14", 24, form="%F %R%z"), KWH), zone=None).assert_hours(
        FIRST, KWH
    )


def test_columns_can_be_named(read):
    text = single("who,d,t,in,out", ["x"] * 24, DATES, TIMES, KWH + 1, [1] * 24)
    names = {"id_column": "who", "date_column": "D", "time_column": "t", "value_column": "in"}
    read(text, **names, export_column="out", unit="kWh").assert_hours(FIRST, KWH, "x")
    with pytest.raises(InputError, match=r'no column "nobody".*meter_format\.id_column'):
        read(text, **names | {"id_column": "nobody"})
