import datetime as dt

import pandas as pd
import pytest

from tasks.days import Day, date_range, day_after, instant
from tasks.errors import InputError


@pytest.mark.parametrize(
    ("zone", "date", "hours", "first"),
    [
        ("America/Chicago", "2023-03-12", 23, "2023-03-12 06:00Z"),
        ("America/Chicago", "2023-11-05", 25, "2023-11-05 05:00Z"),
        ("America/Santiago", "2023-09-03", 23, "2023-09-03 04:00Z"),  # the clock skips midnight
        ("America/Havana", "2023-11-05", 25, "2023-11-05 04:00Z"),  # midnight comes twice
        ("Asia/Kolkata", "2023-07-01", 24, "2023-06-30 18:30Z"),
    ],
)
def test_a_local_day(zone, date, hours, first):
    day = Day(dt.date.fromisoformat(date), zone, 24)
    assert (len(day.index), day.index[0]) == (hours, pd.Timestamp(first))
    assert set(day.index.date) == {day.date}


@pytest.mark.parametrize(("date", "lag", "monday"), [(25, 24, 18), (26, 24, 25), (25, 0, 25), (26, 25, 18)])
def test_models_date_from_the_last_monday_before_the_cut_off(date, lag, monday):
    day = Day(dt.date(2025, 8, date), "Europe/Zurich", lag)
    assert instant(day.fitting.end) == pd.Timestamp(f"2025-08-{monday}", tz="Europe/Zurich")
    assert day.fitting.end <= day.cutoff


def test_the_day_after_is_reckoned_on_the_local_clock():
    moment = dt.datetime(2025, 8, 27, 3, tzinfo=dt.UTC)
    assert [day_after(moment, zone).day for zone in ("America/Chicago", "Australia/Sydney")] == [27, 28]


def test_days_that_cannot_be_planned_are_refused():
    with pytest.raises(InputError, match="whole number of hours"):
        Day(dt.date(2023, 10, 1), "Australia/Lord_Howe", 24)
    with pytest.raises(InputError, match="Swap"):
        date_range(dt.date(2025, 2, 1), dt.date(2025, 1, 1))


@pytest.mark.parametrize(
    ("date", "hours"),
    [("2025-03-09", [0, 1, 2, 2]), ("2025-11-02", [0, 1, 3, 4]), ("2025-11-01", [0, 1, 1, 2])],
)
def test_the_next_morning_is_matched_to_the_day_by_the_clock(date, hours):
    assert Day(dt.date.fromisoformat(date), "America/Chicago", 0).same_clock_hours(4).tolist() == hours
