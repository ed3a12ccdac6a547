"""Mappings in the history, in folders of files, and for a log of events without ids."""

import os

import numpy as np
import pandas as pd
import pytest

from tasks.days import Day, Span
from tasks.errors import InputError
from tasks.inputs.events.files import read_event_files
from tasks.inputs.grid import system_load
from tasks.inputs.mappings import mapping_warnings
from tasks.inputs.meter import read_meter_files
from tasks.settings.schema import Settings
from tasks.store import open_store
from tasks.store.history.log import staging
from tests.tasks.readers.files import CHICAGO, by_column, save, stamps, table

START = int(pd.Timestamp("2023-07-14", tz=CHICAGO).timestamp())


def settings_of(folder, inputs=None, **tables):
    inputs = {"meter": "meter", "weather": "weather"} | (inputs or {})
    return Settings.model_validate(
        {"timezone": CHICAGO, "inputs": inputs, "goal": {"kwh": 1}} | tables, context=folder
    )


def save_day(folder, day, name=None, header="premise_id,time,kwh", homes="a"):
    rows = [(home, at, 2) for home in homes for at in stamps(f"2023-07-{day}", 24)]
    return save(folder, table(header, rows), f"meter/{name or day}.csv")


def ingest(folder, inputs=None, zone=CHICAGO, **keys):
    """Return each day's kWh from the 14th on, the files that were read, and the warnings."""
    settings = settings_of(folder, inputs, meter_format=keys, timezone=zone)
    with staging(open_store(settings.store)) as staged:
        history = read_meter_files(settings, staged)
        staged.commit()
    kwh = np.vstack(
        [history.read_hours(shard, Span(START, START + 72 * 3600))[1] for shard in history.shards()]
    )
    warnings = mapping_warnings(settings, [own.source for own in history.stretches], staged)
    return (
        np.nansum(kwh.reshape(3, 24), axis=1).tolist(),
        [own.name for own in staged.new],
        " ".join(warnings),
    )


def test_a_changed_mapping_rereads_just_the_files_that_it_is_for(tmp_path):
    for day, name in ((14, "old/14"), (15, "old/15"), (16, "16")):
        save_day(tmp_path, day, name)
    assert ingest(tmp_path)[0] == [48, 48, 48]
    forms = [{"match": "old/*.csv", "scale": 0.5}, {"match": "old/15.csv", "scale": 2}]
    assert ingest(tmp_path, files=forms) == ([24, 96, 48], ["14.csv", "15.csv"], "")
    assert ingest(tmp_path, files=forms)[1] == []
    assert 'No file matches "2019/*"' in ingest(tmp_path, files=[*forms, {"match": "2019/*"}])[2]


def test_a_form_takes_the_keys_above_it_unless_they_name_a_column_that_it_lacks(tmp_path):
    save_day(tmp_path, 14, header="premise_id,time,x")
    save_day(tmp_path, 15, header="premise_id,time,usage")
    assert ingest(tmp_path, value_column="x", unit="kWh", scale=2, files=[{"match": "15.*"}])[0] == [
        96,
        96,
        0,
    ]


@pytest.mark.parametrize("gone", ["removed", "overwritten"])
def test_readings_that_a_changed_mapping_cannot_reach_are_warned_of(tmp_path, gone):
    first = save_day(tmp_path, 14)
    save_day(tmp_path, 15)
    ingest(tmp_path)
    os.remove(first.url) if gone == "removed" else save_day(tmp_path, 16, "14")  # noqa: PTH107
    assert ingest(tmp_path, unit="kWh", id_column="premise_id", day_first=True)[2] == ""
    kwh, _, warnings = ingest(tmp_path, unit="Wh")
    assert kwh[:2] == pytest.approx([48, 0.048])
    assert "keeps 24 readings from 14.csv" in warnings
    kwh, _, warnings = ingest(tmp_path, {"keep_removed": False}, unit="Wh")
    assert (kwh[0], warnings) == (0, "")


def test_readings_kept_on_another_local_clock_are_warned_of(tmp_path):
    first = save_day(tmp_path, 14)
    save_day(tmp_path, 15)
    ingest(tmp_path)
    os.remove(first.url)  # noqa: PTH107
    assert "keeps 24 readings from 14.csv" in ingest(tmp_path, zone="America/Denver")[2]
    forms = [{"match": "14.csv", "timezone": CHICAGO}]
    assert ingest(tmp_path, zone="America/Denver", files=forms)[2] == ""


def test_a_file_that_is_detected_differently_is_warned_of_until_its_form_is_stated(tmp_path):
    save_day(tmp_path, 14)
    assert ingest(tmp_path)[2] == ""
    save_day(tmp_path, 15, header="premise_id,time_utc,kwh")
    assert ingest(tmp_path)[2].startswith(
        '15.csv: detected differently from the other files (timezone is "UTC"'
    )
    assert ingest(tmp_path, files=[{"match": "15.csv", "timezone": "UTC"}])[2] == ""


def test_a_list_of_files_keeps_the_history_of_those_that_it_names(tmp_path):
    for day in (14, 15, 16):
        save_day(tmp_path, day)
    assert ingest(tmp_path, {"meter": ["meter/14.csv", "meter/15.csv"]})[0] == [48, 48, 0]
    assert ingest(tmp_path, {"meter": ["meter/15.csv", "meter/16.csv"]})[:2] == ([0, 48, 48], ["16.csv"])
    save_day(tmp_path, 14, "15")
    save_day(tmp_path, 16, "../fixes/16")
    assert ingest(tmp_path, {"meter": ["meter/15.csv", "fixes"]})[0] == [48, 48, 48]


def test_everyone_is_each_available_home_that_had_readings_before_the_event(tmp_path):
    save_day(tmp_path, 14, homes="abcd")
    save_day(tmp_path, 16, homes="abcde")
    save(tmp_path, "premise_id,available\nb,no\n", "premises.csv")
    save(
        tmp_path,
        "start,end\n2023-07-15 16:00,2023-07-15 19:00\n2023-09-01 16:00,2023-09-01 19:00\n",
        "events/log.csv",
    )
    save(tmp_path, "premise_id,start,end,offset_f\nc,2023-07-15 16:00,2023-07-15 17:00,2\n", "events/own.csv")
    forms = [{"match": "log.csv", "everyone": True, "offset_f": 3}]
    settings = settings_of(
        tmp_path, {"events": "events", "premises": "premises.csv"}, events_format={"files": forms}
    )
    rows = read_event_files(settings, warnings := [])
    told = [dict(zip(own["premise_id"], own["offset_f"], strict=True)) for _, own in rows.groupby("start")]
    assert (told, warnings) == ([{"a": 3, "c": 2, "d": 3}, dict.fromkeys("acde", 3)], [])


def test_a_later_load_file_corrects_an_earlier_one_and_actual_load_is_no_forecast(tmp_path):
    hours, day = stamps("2023-07-14", 24), Day(pd.Timestamp("2023-07-14").date(), CHICAGO, 24)
    files = [
        ("time,forecast_kw", hours, 900),
        ("time,forecast_kw", hours[16:18], 950),
        ("time,actual_kw", hours, 700),
    ]
    for age, (header, times, kw) in enumerate(files):
        os.utime(
            save(tmp_path, by_column(header, times, [kw] * len(times)), f"load/{9 - age}.csv").url, (age, age)
        )
    settings = settings_of(tmp_path, {"system_load": "load"}, goal={"cap_kw": 900})
    assert system_load(settings, day, warnings := [], [])[:24].tolist() == [900] * 16 + [950] * 2 + [900] * 6
    assert [text for text in warnings if "actual load, with no forecast" not in text] == []
    later = Day(pd.Timestamp("2023-07-20").date(), CHICAGO, 24)
    with pytest.raises(InputError, match="no load for 2023-07-20 00:00"):
        system_load(settings, later, [], [])
    assert system_load(settings_of(tmp_path, {"system_load": "load"}), later, warnings, []) is None
    assert "does not need it" in warnings[-1]


def test_a_row_for_everyone_adds_nothing_to_the_call_that_it_repeats(tmp_path):
    save_day(tmp_path, 14, homes="ab")
    save(tmp_path, "start,end,offset_f\n2023-07-15 16:00,2023-07-15 19:00,3\n", "log.csv")
    settings = settings_of(tmp_path, {"events": "log.csv"}, events_format={"everyone": True})
    for hour, homes in ((17, []), (9, ["a", "b"])):
        call = pd.DataFrame({"start": [START + (24 + hour) * 3600], "end": [START + (25 + hour) * 3600]})
        assert read_event_files(settings, [], call)["premise_id"].tolist() == homes


def test_the_latest_issue_of_a_load_forecast_counts_whichever_file_came_last(tmp_path):
    hours, day = stamps("2023-07-14", 24), Day(pd.Timestamp("2023-07-14").date(), CHICAGO, 24)
    for age, (issued, kw) in enumerate([("2023-07-13 06:00", 950), ("2023-07-12 06:00", 900)]):
        text = by_column("Publish Time,time,forecast_kw", [issued] * 24, hours, [kw] * 24)
        os.utime(save(tmp_path, text, f"load/{age}.csv").url, (age, age))
    assert set(system_load(settings_of(tmp_path, {"system_load": "load"}), day, [], [])) == {950}
