"""The days of 23 and 25 hours, in each way that files label them."""

import numpy as np
import pandas as pd
import pytest

from tasks.errors import InputError
from tests.tasks.readers.files import ramp, stamps, table

SPRING, AUTUMN = "2023-03-12", "2023-11-05"
FIRST = {SPRING: "2023-03-12 06:00Z", AUTUMN: "2023-11-05 05:00Z"}
HOURS = {SPRING: 23, AUTUMN: 25}


def labelled(day, minutes, style):
    """The header and labels of a day's intervals."""
    edges = stamps(day, HOURS[day] * 60 // minutes + 1, minutes)
    starts, ends = edges[:-1], edges[1:]
    step = pd.Timedelta(minutes=minutes)
    after_starts = [f"{pd.Timestamp(start) + step:%Y-%m-%d %H:%M}" for start in starts]
    before_ends = [f"{pd.Timestamp(end) - step:%Y-%m-%d %H:%M}" for end in ends]
    return {
        "starts": ("start", starts),
        "true ends": ("end", ends),
        "start plus step": ("end", after_starts),
        "both": ("start,end", list(map(",".join, zip(starts, ends, strict=True)))),
        "both, by the start": ("start,end", list(map(",".join, zip(starts, after_starts, strict=True)))),
        "both, by earlier ends": (
            "start,end",
            list(map(",".join, zip([starts[0], *after_starts], ends, strict=False))),
        ),
        "counted": ("date,interval", [f"{day},{number + 1}" for number in range(len(before_ends))]),
    }[style]


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("day", [SPRING, AUTUMN])
@pytest.mark.parametrize(
    "style",
    [
        "starts",
        "true ends",
        "start plus step",
        "both",
        "both, by the start",
        "both, by earlier ends",
        "counted",
    ],
)
def test_labels(read, style, day, minutes, newest_first):
    header, labels = labelled(day, minutes, style)
    kwh = ramp(len(labels))
    rows = list(zip(labels, kwh, strict=True))
    found = read(table(f"{header},kwh", rows[::-1] if newest_first else rows))
    found.assert_hours(FIRST[day], kwh.reshape(HOURS[day], -1).sum(axis=1))
    assert not found.warnings


@pytest.mark.parametrize(
    ("day", "numbers"),
    [
        (SPRING, [1, 2, *range(4, 25)]),
        (SPRING, [1, *range(3, 25)]),
        (SPRING, range(1, 24)),
        (AUTUMN, range(1, 26)),
        (AUTUMN, [1, 2, 2, *range(3, 25)]),
        (AUTUMN, [1, 2, "2*", *range(3, 25)]),
        (AUTUMN, [1, 2, 25, *range(3, 25)]),
    ],
)
def test_hours_ending(read, day, numbers):
    kwh = ramp(HOURS[day])
    found = read(table("date,hour ending,kwh", zip([day] * len(kwh), numbers, kwh, strict=True)))
    found.assert_hours(FIRST[day], kwh)


@pytest.mark.parametrize("filler", [0, ""])
@pytest.mark.parametrize("place", [1, 2, 23])
def test_a_row_a_day_with_25_columns(read, filler, place):
    spring = [*ramp(23), ""]
    spring.insert(place, filler)
    header = "kWh\ndate," + ",".join(f"HE{hour}" for hour in range(1, 26))
    read(table(header, [[SPRING, *spring]])).assert_hours(FIRST[SPRING], ramp(23))
    rows = [[AUTUMN, *ramp(25)], ["2023-11-06", *ramp(24), filler]]
    read(table(header, rows)).assert_hours(FIRST[AUTUMN], [*ramp(25), *ramp(24)])


def autumn_quarters():
    return list(zip(stamps(AUTUMN, 100, 15), ramp(100), strict=True))


@pytest.mark.parametrize(
    "rearrange", [sorted, lambda rows: rows * 2, lambda rows: [row for row in rows for _ in range(2)]]
)
def test_the_repeated_hour_sorted_or_exported_twice(read, rearrange):
    found = read(table("time,kwh", rearrange(autumn_quarters())))
    found.assert_hours(FIRST[AUTUMN], ramp(100).reshape(25, 4).sum(axis=1))


@pytest.mark.parametrize("missing", [4, 5, 7, 8, 11])
def test_a_gap_in_the_repeated_hour_stays_in_its_own_pass(read, missing):
    rows, expected = autumn_quarters(), ramp(100).reshape(25, 4).sum(axis=1)
    del rows[missing]
    expected[missing // 4] = np.nan
    read(table("time,kwh", rows)).assert_hours(FIRST[AUTUMN], expected)


def test_one_row_for_the_repeated_hour_draws_a_warning(read):
    found = read(table("time,kwh", [(f"{AUTUMN} {hour}:00", 1) for hour in range(24)]))
    found.assert_hours(FIRST[AUTUMN], [1, 1, np.nan] + [1] * 22)
    assert "repeats in autumn" in found.warnings


def test_the_hour_after_the_jump_labelled_as_the_skipped_one(read):
    rows = [
        (f"{SPRING} {hour}:00", kwh) for hour, kwh in zip([0, 1, 2, *range(4, 24)], ramp(23), strict=True)
    ]
    read(table("time,kwh", rows)).assert_hours(FIRST[SPRING], ramp(23))


def test_a_clock_without_daylight_saving_is_noticed(read):
    text = table("time,kwh", [(f"{SPRING} {hour}:00", kwh) for hour, kwh in enumerate(ramp(24))])
    with pytest.raises(InputError, match=r"ignore daylight saving.*meter_format\.timezone"):
        read(text)
    read(text, timezone="UTC-06:00").assert_hours(FIRST[SPRING], ramp(24))
    assert "skips in spring" in read(text, timezone="America/Chicago").warnings
