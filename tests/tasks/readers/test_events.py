from zoneinfo import ZoneInfo

import pandas as pd
import pytest

from tasks.errors import InputError
from tasks.readers.events import read_events
from tasks.readers.notes import Notes
from tasks.readers.options import EventsFormat
from tests.tasks.readers.files import save

START = pd.Timestamp("2023-07-14 22:00", tz="America/Chicago").timestamp()
COMPACT = {"date_column": "date", "time_column": "start", "end_column": "end", "time_format": "%d%m%y %H%M"}


@pytest.fixture
def events(tmp_path):
    def read(content, **options):
        return read_events(
            save(tmp_path, content), ZoneInfo("America/Chicago"), EventsFormat(**options), Notes()
        )

    return read


@pytest.mark.parametrize(
    "content",
    [
        "premise_id,start,end,offset_f\n007,2023-07-14 22:00,2023-07-15 00:30,2.7\n",
        "premise_id,cohort,start,end,offset_f\n"
        "007,c-1,2023-07-14T22:00:00-05:00,2023-07-15T00:30:00-05:00,+2.7\n",
        "Events of July\n\nMeter ID;Start Time;End Time;Offset (°C)\n"
        "007;14.07.2023 22:00;15.07.2023 00:30;1,5\n;;;\n",
        "Premise\tDate\tFrom\tTo\tSetback\n007\t7/14/2023\t10:00 PM\t12:30 AM\t2.7 °F\n",
        "premise_id,start,end,offset_f,timezone\n007,2023-07-15 03:00,2023-07-15 05:30,2.7,UTC\n",
        "end_utc,start_utc,offset_f,premise_id\n2023-07-15 05:30,2023-07-15 03:00,2.7,007\n",
        "premise_id,start date,start time,end date,end time,offset_f\n"
        "007,2023-07-14,22:00,2023-07-15,00:30,2.7\n",
    ],
)
def test_the_same_event_as_people_write_it(events, content):
    (row,) = events(content).itertuples()
    assert (row.premise_id, row.start, row.end, row.offset_f) == (
        "007",
        START,
        START + 9000,
        pytest.approx(2.7),
    )


def test_a_header_alone_is_no_event(events):
    assert events("premise_id,start,end,offset_f\n").empty
    with pytest.raises(InputError):
        events("a,2023-07-14 16:00,2023-07-14 18:00,3\n")


def test_an_end_on_the_next_day_follows_the_clock(events):
    (row,) = events("premise_id,date,start,end,offset_f\na,2023-11-04,18:00,06:00,3\n").itertuples()
    assert row.end - row.start == 13 * 3600


def test_a_date_that_reads_both_ways_needs_the_setting(events):
    content = "premise_id,start,end,offset_f\na,04/07/2023 16:00,04/07/2023 18:00,3\n"
    with pytest.raises(InputError, match=r"events_format\.day_first"):
        events(content)
    assert pd.Timestamp(events(content, day_first=True)["start"][0], unit="s").month == 7


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("b,2023-07-14 16:00,2023-07-14 18:00,78", "row 3.*a change of setpoint"),
        ("b,2023-07-14 16:00,2023-07-14 18:00,", "row 3.*a change of setpoint"),
        ("b,2023-07-14 16:00,,3", "row 3"),
        ("b,,2023-07-14 16:00,3", "row 3"),
        (",2023-07-14 16:00,2023-07-14 18:00,3", "row 3.*an id"),
        ("b,2023-11-05 01:00,2023-11-05 04:00,3", "row 3.*UTC offset"),
    ],
)
def test_no_row_is_guessed_at_or_dropped(events, row, message):
    with pytest.raises(InputError, match=message):
        events(f"premise_id,start,end,offset_f\na,2023-07-14 16:00,2023-07-14 18:00,3\n{row}\n")


@pytest.mark.parametrize(
    ("header", "cells", "options"),
    [
        ("date,window,offset_f", "2023-07-14,10 PM - 12:30 AM,2.7", {}),
        ("date,window,offset_f", "2023-07-14,22:00\u201300:30,2.7", {}),
        ("date,start,end,offset_f", "2023-07-14,2200,0030,2.7", {}),
        ("start,Duration (hours),offset_f", "2023-07-14 22:00,2.5,2.7", {}),
        ("start,duration,offset_f", "2023-07-14 22:00,2h 30m,2.7", {}),
        ("start,duration,offset_f", "2023-07-14 22:00,2:30,2.7", {}),
        ("start,duration,offset_f", "2023-07-14 22:00,PT2H30M,2.7", {}),
        ("start,Duration (sec),offset_f", '2023-07-14 22:00,"9,000",2.7', {"decimal": "."}),
        ("Notice date,Event date,start,end,offset_f", "2023-07-13,2023-07-14,22:00,00:30,2.7", {}),
        ("date,start,end,offset_f,Programme end date", "2023-07-14,22:00,00:30,2.7,2023-09-30", {}),
        ("Start (UTC),End,offset_f", "2023-07-15 03:00,2023-07-15 05:30,2.7", {}),
        ("date,Start (ET),End (ET),offset_f", "2023-07-14,23:00,01:30,2.7", {}),
        ("date,Start (PM),End (AM),offset_f", "2023-07-14,10:00,12:30,2.7", {}),
        ("start,length,mode", "2023-07-14 22:00,150,Heat", {"offset_f": -2.7, "mode_column": "mode"}),
        ("start,end,offset_f", "2023-07-14 22:00,00:30,2.7", {}),
        ("date,start,end,offset_f", "140723,2200,0030,2.7", COMPACT),
        ("date,start,end,offset_f", "2023-07-14,2300,0030,2.7", {"stamp": "end"}),
        ("Start (HE),End (HE),offset_f", "2023-07-14 23:00,2023-07-15 00:30,2.7", {}),
        ("start,end,Zone,offset_f", "2023-07-15 03:00,2023-07-15 05:30,UTC,2.7", {}),
        ("start,length,Cool offset (F),Heat offset (F)", "2023-07-14 22:00,150,2.7,0", {}),
        ("start,length", "2023-07-14 22:00,150", {"offset_f": 2.7}),
        ("start,length,mode,setback_c", "2023-07-14 22:00,150,Cool,1.5", {}),
    ],
)
def test_other_ways_to_give_the_end_and_the_offset(events, header, cells, options):
    (row,) = events(f"premise_id,{header}\n007,{cells}\n", **options).itertuples()
    assert (row.start, row.end, row.offset_f) == (START, START + 9000, pytest.approx(2.7))


@pytest.mark.parametrize(
    ("window", "hours"),
    [
        ("4-7 PM", (16, 19)),
        ("4p-7p", (16, 19)),
        ("11-2 pm", (11, 14)),
        ("HE17-HE19", (16, 19)),
        ("06:00-09:00", (6, 9)),
    ],
)
def test_windows(events, window, hours):
    (row,) = events(f"premise_id,date,window,offset_f\na,2023-07-14,{window},3\n").itertuples()
    assert [22 + (time - START) / 3600 for time in (row.start, row.end)] == list(hours)


@pytest.mark.parametrize("who", ["premise_id,ALL", "Number of premises,412"])
def test_neither_a_count_nor_the_word_all_is_a_premise(events, who):
    name, cell = who.split(",")
    rows = events(f"{name},start,end,offset_f\n{cell},2023-07-14 16:00,2023-07-14 18:00,3\n")
    assert rows["premise_id"].tolist() == ["*"]


def test_a_duration_that_may_be_in_another_unit_is_minutes_only_where_its_column_is_stated(events):
    content = "premise_id,start,duration,offset_f\na,2023-07-14 22:00,900,3\n"
    with pytest.raises(InputError, match="duration_unit"):
        events(content)
    assert events(content, duration_column="duration")["end"].tolist() == [START + 900 * 60]


def test_times_without_am_or_pm_are_warned_of(tmp_path):
    file, notes = save(tmp_path, "premise_id,date,start,end,offset_f\na,2023-07-14,4:00,7:00,3\n"), Notes()
    read_events(file, ZoneInfo("America/Chicago"), EventsFormat(), notes)
    assert "read as in the morning" in notes.warnings[0]
