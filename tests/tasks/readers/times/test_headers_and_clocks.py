"""Which rows are the header and the units, and what a file shows of its own clock."""

import pytest

from tests.tasks.readers.files import by_column, ramp, stamps

FIRST = "2023-07-14 05:00Z"
HOURS = stamps("2023-07-14", 24)
EASTERN = stamps("2023-07-14 01:00", 24)
UTC = stamps("2023-07-14 05:00", 24)
KWH = ramp(24)


@pytest.mark.parametrize("between", ["", "\n"])
def test_a_row_of_keys_over_a_row_of_values_is_not_the_table(read, between):
    above = f"Meter,Start date,End date,Unit\n0042,2023-07-14,2023-07-15,Wh\n{between}"
    read(by_column(above + "time,value", HOURS, KWH * 1000)).assert_hours(FIRST, KWH, "0042")


def test_a_row_of_units_that_names_a_time_is_not_the_header(read):
    text = by_column("Timestamp,Import,Export\nlocal time,kWh,Wh", HOURS, KWH + 1, [1000] * 24)
    read(text).assert_hours(FIRST, KWH)


def test_a_blank_first_reading_is_not_a_row_of_units(read):
    text = by_column("time,usage,unit", HOURS, ["", *KWH[1:]], ["kWh"] * 24)
    read(text.replace("kWh", "Wh", 1)).assert_hours("2023-07-14 06:00Z", KWH[1:])


@pytest.mark.parametrize("name", ["kWatts", "Home (k Watts)", "kilowatts", "Power (kW)"])
def test_kilowatts_are_power(read, name):
    read(by_column(f"time,{name}", stamps("2023-07-14", 48, 30), KWH.repeat(2))).assert_hours(FIRST, KWH)


@pytest.mark.parametrize("header", ["Data,Hora", "Data,Ora", "Dato,Tid"])
def test_dates_and_times_in_other_languages(read, header):
    read(by_column(f"{header},kWh", *zip(*map(str.split, HOURS), strict=True), KWH)).assert_hours(FIRST, KWH)


@pytest.mark.parametrize(
    "header",
    [
        "Date/Time (America/New_York)",
        "TIME (AMERICA/NEW YORK)",
        "Timestamp (Eastern Time)",
        "Time zone: (UTC-05:00) Eastern Time\ntime",
        "All times are America/New_York\ntime",
        "Site,Model,Time Zone\n7,X,-4\ntime",
    ],
)
def test_a_zone_named_in_the_file(read, header):
    read(by_column(f"{header},kwh", EASTERN, KWH)).assert_hours(FIRST, KWH)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S%z"])
def test_whole_days_that_close_at_midnight_are_stamped_at_the_ends(read, form, order):
    ends = stamps("2023-07-14 00:30", 48, 30, form)
    text = by_column("time,kW", ends[::order], KWH.repeat(2)[::order])
    read(text).assert_hours(FIRST, KWH)
    assert read(text, stamp="start").json["hours"] == 23


def test_stamps_that_only_begin_like_ends_draw_a_warning(read):
    text = by_column("time,kW", stamps("2023-07-14 00:30", 24, 30), KWH[:12].repeat(2))
    assert "meter_format.stamp" in read(text).warnings
    read(text, stamp="end").assert_hours(FIRST, KWH[:12])


@pytest.mark.parametrize("labels", [UTC, HOURS, EASTERN], ids=["UTC", "local", "another zone"])
def test_a_weather_report_shows_the_clock_of_its_row(read, labels):
    reports = [f"KAUS {at[8:10]}{at[11:13]}00Z 18005KT" for at in UTC]
    read(by_column("station,valid,tmpf,metar", ["AUS"] * 24, labels, KWH, reports)).assert_hours(FIRST, KWH)


def test_an_airport_archive_without_reports_draws_a_warning(read):
    text = by_column("station,valid,tmpf", ["AUS"] * 24, UTC, KWH)
    assert "weather_format.timezone" in read(text).warnings
    read(text, weather={"timezone": "UTC"}).assert_hours(FIRST, KWH)


@pytest.mark.parametrize(
    ("title", "hour"),
    [
        ("All hours in LST", 6),
        ("Time zone: Local Standard Time", 6),
        ("Timezone,LST", 6),
        ("Timestamps are in standard time (no DST)", 6),
        ("Given in local standard time. Add 1 hour for daylight saving time.", 6),
        ("Time zone: America/New_York\nTimes: standard time", 5),
        ("Rate: Standard Time-of-Use", 5),
    ],
)
def test_a_title_that_says_standard_time(read, title, hour):
    found = read(by_column(f"{title}\ntime,kwh", HOURS, KWH))
    found.assert_hours(f"2023-07-14 0{hour}:00Z", KWH)
    assert not found.warnings


@pytest.mark.parametrize(
    "title",
    [
        "Times are in Central Standard Time",
        "Local standard time or daylight time as in force",
        "Times are not in standard time",
        "Not adjusted for daylight saving",
    ],
)
def test_a_title_that_may_mean_standard_time_draws_a_warning(read, title):
    text = by_column(f"{title}\ntime,kwh", HOURS, KWH)
    found = read(text)
    found.assert_hours(FIRST, KWH)
    assert "meter_format.timezone" in found.warnings
    read(text, timezone="UTC-06:00").assert_hours("2023-07-14 06:00Z", KWH)
