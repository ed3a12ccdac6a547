import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from flows.cli import app
from tasks.days import Day, instant
from tasks.errors import InputError
from tasks.peaks.advice import Adviser
from tasks.peaks.billing import billed_peaks
from tasks.peaks.calls import allowance
from tasks.peaks.periods import period_of
from tasks.peaks.study import study_days
from tasks.settings import load_peak_settings
from tests.tasks.peaks.loads import ZONE, july, made_up_load, settings_for, write_load

HOT = july(17)


@pytest.fixture(scope="module")
def load():
    return made_up_load("2024-05-01", "2025-08-05", levels={HOT: 1.35})


@pytest.fixture
def short(load):
    return load.loc["2025-05-15":].copy()


def advise(settings, date=HOT, called=()):
    return Adviser(settings, date, date).on(date, called)


def said(advice):
    return " ".join([*advice.warnings, *advice.notes])


@pytest.mark.parametrize(("date", "lag_hours"), [(july(9), 24), (HOT, 10), (july(30), 72)])
def test_advice_is_unchanged_when_all_after_its_cut_off_is_removed(load, tmp_path, date, lag_hours):
    rng, more = np.random.default_rng(0), f"inputs.lag_hours = {lag_hours}"
    spikes = np.where(rng.random(len(load)) < 0.01, 1.2, 1)
    dirty = load.assign(
        actual_kw=spikes * load["actual_kw"].mask(load.index > "2025-07-03", load["actual_kw"].shift())
    )
    day = Day(date, ZONE, lag_hours)
    cut = dirty.assign(actual_kw=dirty["actual_kw"].where(dirty.index < instant(day.cutoff)))
    whole = advise(settings_for(tmp_path, dirty, more), date)
    assert advise(settings_for(tmp_path, cut[cut.index < instant(day.span.end)], more), date) == whole


@pytest.mark.parametrize(
    "more", ["", "goal.kw = 40000", 'peaks = { period = "season", months = [6, 7], count = 2 }']
)
def test_advice_is_the_same_in_any_range_and_alone_given_the_same_calls(load, tmp_path, more):
    settings = settings_for(tmp_path, load, more)
    days = {day.date: day for day in study_days(settings, dt.date(2025, 5, 29), july(31)).advice.days}
    assert days[HOT].call
    assert study_days(settings, july(12), july(20)).advice.days == [days[july(n)] for n in range(12, 21)]
    if "kw" not in more:  # A large fleet's calls lower the load, which a bare date cannot say.
        for date in (july(2), HOT, july(25)):
            called = [own for own in days if days[own].call and own < date]
            assert advise(settings, date, called).days == [days[date]]


@pytest.mark.parametrize(
    ("more", "most"),
    [("peaks.max_calls = 2", 6), ("contract.max_events = 4", 4), ("contract.max_consecutive_days = 1", 18)],
)
def test_a_range_keeps_to_the_limits(tmp_path, more, most):
    rising = {day: 1 + n / 50 for n, day in enumerate(pd.date_range("2025-06-01", "2025-08-31").date)}
    settings = settings_for(
        tmp_path, made_up_load("2025-05-01", levels=rising), f"peaks.months = [6, 7, 8]\n{more}"
    )
    calls = [day.date for day in study_days(settings, *list(rising)[::91]).advice.days if day.call]
    assert len(calls) <= most
    assert {date.month for date in calls} == {6, 7, 8}
    assert (min(np.diff(calls)).days > 1) >= ("consecutive" in more)


def test_later_calls_count_and_the_days_own_does_not(tmp_path):
    settings = settings_for(tmp_path, None, "peaks.max_calls = 3\ncontract.max_consecutive_days = 2")
    period = period_of(HOT, settings)
    assert allowance(HOT, period, [dt.date(2025, 6, 30), HOT, july(20)], settings).left == 2
    assert "max_consecutive_days" in allowance(HOT, period, [july(16), july(18)], settings).bar
    by_home = settings_for(tmp_path, None, "peaks.limits_by_home = true\ncontract.max_events = 1")
    assert allowance(HOT, period, [july(16)], by_home).left == 5


@pytest.mark.parametrize(
    ("log", "more", "left"),
    [
        (
            "start,end\n2025-07-03 15:00,2025-07-03 19:00\n",
            "events_format = { everyone = true, offset_f = 3 }",
            5,
        ),
        (
            "premise_id,start,end,offset_f\na,2025-07-03 22:00,2025-07-04 00:00,3\n"
            "a,2025-07-04 00:00,2025-07-04 01:00,2\na,2025-07-08 15:00,2025-07-08 19:00,0\n",
            "",
            5,
        ),
        ("premise_id,start,end,offset_f\n", "", 6),
    ],
)
def test_a_logged_event_counts_once_and_needs_no_meters(short, tmp_path, log, more, left):
    (tmp_path / "events.csv").write_text(log)
    settings = settings_for(tmp_path, short, f'inputs.events = "events.csv"\n{more}')
    assert advise(settings).days[0].calls_left == left


def test_a_study_that_starts_between_a_seasons_months_counts_the_earlier_ones(tmp_path):
    load = made_up_load("2025-05-01", "2025-07-05", levels={dt.date(2025, 5, 20): 1.5})
    settings = settings_for(tmp_path, load, 'peaks = { period = "season", months = [5, 7] }')
    early, late = (study_days(settings, first, july(2)).advice for first in (dt.date(2025, 6, 30), july(1)))
    assert (early.days[1:], early.periods) == (late.days, late.periods)


@pytest.mark.parametrize(
    ("more", "text", "warned"),
    [
        ('peaks = { period = "season", months = [12, 1, 7] }', "season_starts", True),
        (
            'peaks = { period = "season", months = [6, 7] }\ncontract.season_starts = ["07-01"]',
            "season_starts",
            True,
        ),
        ('peaks = { period = "season", months = [6, 7] }', "season_starts", False),
        ('peaks.period = "season"', "season_starts", False),
        ("goal.kw = 1e6", "unit of the load", True),
        ("goal.kw = 1e5", "unit of the load", False),
    ],
)
def test_a_divided_season_and_a_fleet_as_large_as_the_system_are_doubted(short, tmp_path, more, text, warned):
    assert (text in said(advise(settings_for(tmp_path, short, more)))) == warned


def test_a_window_may_end_at_a_midnight_that_the_clock_skips(tmp_path):
    date, zone = dt.date(2025, 9, 6), "America/Santiago"
    load = made_up_load("2025-08-01", "2025-09-10", hour=22, zone=zone, levels={date: 1.5})
    assert advise(settings_for(tmp_path, load, zone=zone), date).days[0].window == "20:00-24:00"


@pytest.mark.parametrize(("first", "last", "warned"), [(16, 18, True), (14, 20, True), (1, 6, False)])
def test_a_gap_that_may_hide_a_billed_peak_is_named(short, tmp_path, first, last, warned):
    short.loc[f"{HOT} {first}:00" : f"{HOT} {last}:00", "actual_kw"] = np.nan
    settings = settings_for(tmp_path, short)
    for warnings in (
        study_days(settings, july(31), july(31)).advice.warnings,
        billed_peaks(settings, july(1), july(31), [], {})[1],
    ):
        assert ("billed peaks of Jul 2025 may be wrong" in " ".join(warnings)) == warned


def test_a_winter_morning_is_called_in_the_morning_on_the_day_that_the_clock_changes(tmp_path):
    date = dt.date(2025, 3, 9)
    settings = settings_for(tmp_path, made_up_load("2025-01-15", "2025-03-10", hour=7, levels={date: 1.4}))
    (day,) = advise(settings, date).days
    assert day.call
    assert day.start.isoformat() in ("2025-03-09T05:00:00-05:00", "2025-03-09T06:00:00-05:00")


@pytest.mark.parametrize(("factor", "hours"), [(3, 1), (1.3, 2), (1.17, 1), (1.5, 24)])
def test_a_false_high_does_not_end_a_periods_calls(tmp_path, factor, hours):
    load = made_up_load("2025-05-15", levels={july(8): 1.22, july(9): 1.22, july(10): 1.22, HOT: 1.35})
    first = load.index.get_loc(pd.Timestamp(f"2025-07-10 {17 if hours < 24 else 0}:00", tz=ZONE))
    load.iloc[first : first + hours, 1] *= factor
    advice = advise(settings_for(tmp_path, load))
    assert advice.days[0].call
    assert f"Left out: {hours} hour(s)" in said(advice)
    trusting = advise(settings_for(tmp_path, None, "screening.overrule = [{ check = 'spike' }]"))
    assert trusting.days[0].chance < 0.1 < 0.3 < advice.days[0].chance


@pytest.mark.parametrize("way", [-1, 1])
@pytest.mark.parametrize(("column", "name"), [("forecast_kw", "forecast"), ("actual_kw", "actual load")])
def test_the_column_that_slipped_is_moved_back(short, tmp_path, column, name, way):
    short[column] = short[column].mask(short.index > "2025-07-05", short[column].shift(way))
    advice = advise(settings_for(tmp_path, short, "peaks.hours = 1"))
    assert advice.days[0].window == "17:00-18:00"
    assert f"The {name} is an hour {'late' if way > 0 else 'early'}" in said(advice)


@pytest.mark.parametrize(("factor", "text"), [(0.9, "% low at the daily peak"), (1000, "the same unit")])
def test_a_biased_forecast_is_corrected(short, tmp_path, factor, text):
    advice = advise(settings_for(tmp_path, short.assign(forecast_kw=factor * short["forecast_kw"])))
    assert advice.days[0].expected_peak_kw == pytest.approx(1.35e6, rel=0.02)
    assert text in said(advice)


def test_sound_load_with_a_history_draws_no_warning(load, tmp_path):
    assert said(advise(settings_for(tmp_path, load))) == ""


@pytest.mark.parametrize("since", ["2025-07-17", "2025-07-15", "2025-07-01"])
@pytest.mark.parametrize("columns", [["forecast_kw"], ["forecast_kw", "actual_kw"]])
def test_a_short_file_is_advised_on_from_stated_defaults(load, tmp_path, since, columns):
    advice = advise(settings_for(tmp_path, load.loc[since:, columns]))
    assert 0 < advice.days[0].chance < 1
    assert all(text in said(advice) for text in ("a default of 3%", "by about 8%", "Add a year"))


@pytest.mark.parametrize(
    ("date", "lost", "text"),
    [
        (HOT, slice("2025-07-17", "2025-07-17"), "no sound forecast for 2025-07-17"),
        (HOT, slice("2025-07-17 10:00", "2025-07-17 23:00"), "only 10 hours"),
        (dt.date(2025, 9, 1), slice(0), "run from 2025-05-15 to 2025-08-05"),
        (dt.date(2015, 9, 1), slice(0), "run from 2025-05-15 to 2025-08-05"),
        (dt.date(2045, 9, 1), slice(0), "run from 2025-05-15 to 2025-08-05"),
    ],
)
def test_a_day_without_a_forecast_is_not_called(short, tmp_path, date, lost, text):
    short.loc[short[lost].index, "forecast_kw"] = np.nan
    settings = settings_for(tmp_path, short)
    for day in (advise(settings, date).days[0], study_days(settings, date, date).advice.days[0]):
        assert (day.chance, day.call) == (None, False)
        assert text in day.reason


def test_a_forecast_that_lacks_a_few_hours_is_completed(short, tmp_path):
    short.loc["2025-07-17 15:00":"2025-07-17 20:00", "forecast_kw"] = np.nan
    advice = advise(settings_for(tmp_path, short))
    assert advice.days[0].expected_peak_kw == pytest.approx(1.35e6, rel=0.02)
    assert "lacks some hours" in said(advice)


@pytest.mark.parametrize(("issued", "call"), [("2025-07-16 10:00", False), ("2025-07-17 10:00", True)])
def test_a_hotter_day_ahead_saves_the_call_if_it_was_forecast_in_time(tmp_path, issued, call):
    load = made_up_load("2025-05-15", levels={HOT: 1.3, july(20): 1.5})
    write_load(tmp_path / "load/past.parquet", load)
    week = load.loc["2025-07-18":"2025-07-23", ["forecast_kw"]].assign(issued=pd.Timestamp(issued, tz=ZONE))
    write_load(tmp_path / "load/week.parquet", week)
    assert advise(settings_for(tmp_path, None, source="load")).days[0].call == call


@pytest.mark.parametrize(
    ("text", "more", "message"),
    [
        ("timestamp,actual_mw\n2025-07-01 00:00,5\n2025-07-01 01:00,6\n", "", "no forecast.*Add a column"),
        ("hour,load_mw\n" + "".join(f"{n},{n + 5}\n" for n in range(24)), "", "no dates.*Give hourly rows"),
        ("timestamp,forecast_mw\n", "", "load.csv"),
        ("", "contract.allowed_hours = [15, 16, 18, 19]", "peaks.hours is 4.*Lower"),
        ("", "peaks.months = [13]", "peaks.months"),
    ],
)
def test_bad_input_names_its_cause_and_remedy(tmp_path, text, more, message):
    (tmp_path / "load.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        advise(settings_for(tmp_path, None, more, source="load.csv"))


def test_choosing_days_needs_the_systems_load(tmp_path):
    (tmp_path / "setback.toml").write_text('timezone = "UTC"')
    with pytest.raises(InputError, match=r"Name its file in inputs\.system_load"):
        advise(load_peak_settings(tmp_path / "setback.toml"))


def test_the_study_scores_its_calls_against_the_true_peaks(load, tmp_path):
    settings_for(
        tmp_path, load, "name = '<b>Ours'\ngoal.kw = 100\npeaks = { months = [6, 7, 8], price_per_kw = 5 }"
    )
    options = ["--from", "2025-05-30", "--to", "2025-08-10", "--json", "--config", tmp_path / "setback.toml"]
    study = json.loads(CliRunner().invoke(app, ["peaks", *map(str, options)]).stdout)
    calls = [day for day in study["days"] if day["call"]]
    true = [load.loc[month, "actual_kw"].idxmax() for month in ("2025-06", "2025-07")]
    caught = sum(
        pd.Timestamp(day["start"]) <= hour < pd.Timestamp(day["end"]) for day in calls for hour in true
    )
    assert (len(study["days"]), study["days"][0]["chance"], study["days"][-1]["chance"]) == (73, 0, None)
    assert [period["open"] for period in study["periods"]] == [False, False, True]
    assert [pd.Timestamp(period["peaks"][0]["start"]) for period in study["periods"][:2]] == true
    assert (study["caught"], study["saved"], study["foresight_saved"]) == pytest.approx(
        (caught, 500 * caught, 1000)
    )
    assert {"max_calls": 6, "calls": study["calls"], "caught": caught} in study["trade"]
    (page,) = tmp_path.glob("store/peaks/*/*/report.html")
    assert f"caught {caught} of 2 billed peaks" in page.read_text()
    assert "<b>" not in page.read_text()
