"""Events that cross midnight, touch one another, or come from both the ledger and a file."""

import datetime as dt

import pandas as pd
import pytest

from tasks.errors import InputError
from tasks.events.calls import call_day, cancel_day
from tasks.events.season import publish_season
from tasks.inputs.day import gather_inputs
from tests.fleets import DAY, plan_day
from tests.tasks.events.conftest import EVENT_DAY
from tests.tasks.events.steady import DATE, IDS, NEXT, at
from tests.tasks.events.test_due import near
from tests.tasks.events.test_settle import imported, settle


def homes_of(run):
    """The run's dispatch.csv, and the homes that it neither asked nor held out."""
    sent, premises = pd.read_csv(f"{run.path}/dispatch.csv"), pd.read_parquet(f"{run.path}/premises.parquet")
    idle = premises[~premises["held_out"] & ~premises["premise_id"].isin(sent["premise_id"])]
    return sent, list(idle["premise_id"])


def as_rows(sent):
    return [f"{row.premise_id},{row.start},{row.end},{row.offset_f}" for row in sent.itertuples()]


@pytest.mark.parametrize("hours", [("05:00", "07:00"), ("16:00", "20:00"), ("20:00", "22:00")])
def test_a_row_for_another_home_leaves_the_call_standing(called, played, hours):
    sent, idle = homes_of(played[1])
    (alone,) = settle(called).events
    called.edit("# max_events = 15", "max_events = 1")
    imported(called, [f"{idle[0]},{EVENT_DAY} {hours[0]},{EVENT_DAY} {hours[1]},3"])
    (event,) = settle(called).events
    assert (event.asked, event.from_file, event.outside_band) == (len(sent) + 1, 1, alone.outside_band)
    assert event.total.delivered_kwh == pytest.approx(alone.total.delivered_kwh, abs=4)
    assert event.total.promised_kwh == alone.total.promised_kwh
    assert set(gather_inputs(called.settings, DAY).season_counts.barred.index) == {
        *sent["premise_id"],
        idle[0],
    }


def test_a_file_replaces_the_call_only_for_the_homes_and_hours_that_it_overlaps(called, played):
    sent = homes_of(played[1])[0]
    same, moved, untold, twice = (sent.iloc[[n]] for n in range(4))
    morning = twice.assign(start=f"{EVENT_DAY} 06:00", end=f"{EVENT_DAY} 08:00")
    imported(
        called, as_rows(pd.concat([same, moved.assign(offset_f=0.5), untold.assign(offset_f=0), morning]))
    )
    (event,) = gather_inputs(called.settings, DAY).events
    offsets = event.rows.groupby("premise_id")["offset_f"].agg(list).to_dict()
    expected = {row.premise_id: [row.offset_f] for row in sent.drop(untold.index).itertuples()}
    expected |= {
        moved["premise_id"].item(): [0.5],
        twice["premise_id"].item(): [twice["offset_f"].item()] * 2,
    }
    assert offsets == expected
    assert list(event.counts.index[event.counts == 2]) == list(twice["premise_id"])
    settlement = settle(called)
    assert f"replaces the call for 2 of its {len(sent)} homes, and adds hours for 1." in " ".join(
        settlement.events[0].warnings
    )
    assert pd.read_csv(f"{settlement.path}/premises.csv")["cohort"].notna().sum() == len(sent) - 1


def test_a_file_that_repeats_the_call_changes_nothing_and_does_not_bar_recording_it(called, played):
    (alone,) = settle(called).events
    called.edit("# max_events = 15", "max_events = 1")
    imported(called, as_rows(homes_of(played[1])[0]))
    assert settle(called).events == [alone]
    cancel_day(called.settings, EVENT_DAY)
    assert call_day(called.settings, EVENT_DAY).asked == alone.asked


@pytest.mark.parametrize("form", ["hour by hour", "a minute late"])
def test_a_file_that_restates_the_call_in_another_form_gives_the_calls_total(called, played, form):
    (alone,) = settle(called).events
    sent = homes_of(played[1])[0].astype({"start": "datetime64[s, UTC]", "end": "datetime64[s, UTC]"})
    if form == "hour by hour":
        sent["start"] = [pd.date_range(row.start, row.end, freq="h")[:-1] for row in sent.itertuples()]
        sent = sent.explode("start").assign(end=lambda rows: rows["start"] + pd.Timedelta(hours=1))
    else:
        sent["start"] += pd.Timedelta(minutes=1)
    imported(called, as_rows(sent))
    (event,) = settle(called).events
    assert (event.event_hours, event.source) == (alone.event_hours, "file")
    assert event.total.delivered_kwh == pytest.approx(alone.total.delivered_kwh)


@pytest.mark.parametrize("model", ["dynamic", "steady"])
def test_a_home_is_not_asked_while_yesterdays_event_still_holds_its_thermostat(fleet, model):
    ids = pd.read_csv(fleet.folder / "premises.csv")["premise_id"][::2]
    imported(fleet, [f"{premise},{DAY - dt.timedelta(days=1)} 22:00,{DAY} 01:30,3" for premise in ids])
    fleet.edit("\nkwh = [", f"\nkwh = {[5] * 4 + [0] * 20}\n# [")
    fleet.edit("[solver]", f'[response]\nmodel = "{model}"\n[solver]')
    planned = plan_day(fleet)
    offset_f, busy = planned.plans["dispatch"].offset_f, planned.fleet.premises.index.isin(ids)
    assert (offset_f[~busy, :2].any(), offset_f[busy, :2].any()) == (True, False)
    assert offset_f[busy, 2].any() == (model == "dynamic")


def test_a_plan_warns_of_a_files_event_on_its_own_day(fleet):
    imported(fleet, [f"home-000001,{DAY} 05:00,{DAY} 09:00,3"])
    assert any("event on this day for 1 home(s)" in text for text in plan_day(fleet).checks.warnings)


def test_a_pause_between_preconditioning_and_its_setback_does_not_make_it_one(steady):
    steady.rows = [f"{premise},{at(13).isoformat()},{at(15).isoformat()},-2\n" for premise in IDS]
    steady.tell(IDS, 16, 19)
    assert steady.settle().events[0].event_hours == [16, 17, 18]


@pytest.mark.parametrize("fault", ["new", "dead", "unread"])
def test_a_quarter_of_the_homes_at_hours_of_their_own_leave_the_rest_their_total(steady, fault):
    steady.tell(IDS[3:], 16, 19)
    steady.tell(IDS[:3], 12, 14)
    (steady.folder / "meter/readings.parquet").unlink()
    hours = slice(None, at(-48)) if fault == "new" else slice(at(0), None)
    steady.kwh.loc[hours, IDS[:3]] = 0.0 if fault == "dead" else None
    steady.send_readings()
    (event,) = steady.settle().events
    assert (event.total.delivered_kwh, event.measured) == (near(27), 9)
    assert event.total.baseline_kwh is not None


def test_another_event_on_the_day_itself_counts_towards_the_limit(called, played):
    first = homes_of(played[1])[0]["premise_id"][0]
    cancel_day(called.settings, EVENT_DAY)
    called.edit("# max_events = 15", "max_events = 1")
    imported(called, [f"{first},{EVENT_DAY} 05:00,{EVENT_DAY} 07:00,3"])
    assert list(gather_inputs(called.settings, EVENT_DAY).season_counts.barred.index) == [first]
    with pytest.raises(InputError, match=r"1 home\(s\) over contract\.max_events"):
        call_day(called.settings, EVENT_DAY)


def test_an_event_across_midnight_in_two_rows_is_one_event(steady):
    steady.tell(IDS, 22, 25, cuts=[24])
    steady.edit("[contract]", "[contract]\nmax_events = 2\nmax_consecutive_days = 2")
    season = steady.daily_run()
    assert [event.date for event in season.events] == [DATE]
    assert (season.homes_by_events, season.total.delivered_kwh) == ([0, 12], near(36))
    assert gather_inputs(steady.settings, NEXT + dt.timedelta(days=1)).season_counts.barred.empty


def test_a_setback_of_days_is_cut_at_noon_and_no_hour_of_it_is_lost(steady):
    steady.tell(IDS, 20, 50, cuts=range(21, 50))
    season = steady.daily_run()
    assert [event.settled.delivered_kwh for event in season.events] == pytest.approx([12 * 16, 12 * 14], 0.02)


@pytest.mark.parametrize(("again", "events"), [(9, 1), (10, 2)])
def test_offsets_three_hours_apart_are_two_events(steady, again, events):
    steady.tell(IDS[:1], 5, 7, heard=False)
    steady.tell(IDS[:1], again, 12, heard=False)
    assert publish_season(steady.settings, None).homes_by_events == [0] * events + [1]


def test_an_hour_of_snapback_in_the_next_event_is_counted_once(steady):
    steady.tell(IDS, 17, 21)
    steady.tell(IDS[:9], 28, 30)
    settlement = steady.settle(DATE, NEXT)
    evening, morning = settlement.events
    # From 04:00 to 05:00 all twelve are in their snapback, and nine of them in the next event.
    assert evening.after_midnight.delivered_kwh[4] == pytest.approx(-3 * 0.25, abs=0.1)
    assert evening.after_midnight.baseline_kwh[4] == pytest.approx(
        evening.after_midnight.baseline_kwh[3] / 4, abs=0.3
    )
    assert (evening.missing_readings, evening.readings) == (0, 12 * 12 - 9)
    assert "For 9 homes the next event began" in evening.warnings[-1]
    truth = 12 * (4 - 2) + 9 * (2 - 2)
    assert evening.net.delivered_kwh + morning.net.delivered_kwh == pytest.approx(truth, abs=2)
    by_home = pd.read_csv(f"{settlement.path}/premises.csv").query(f"date == '{DATE}'")["net_kwh"]
    assert list(by_home) == pytest.approx([2.25] * 9 + [2] * 3, abs=0.25)


@pytest.mark.parametrize("odd", ["new", "unread", "late"])
def test_one_odd_home_leaves_the_rest_their_total(steady, odd):
    first, stop = (20, 21) if odd == "late" else (15, 19)
    steady.tell(IDS[1:], 16, 19)
    steady.tell(IDS[:1], first, stop)
    (steady.folder / "meter/readings.parquet").unlink()
    missing = {"new": slice(None, at(-48)), "unread": slice(at(15), at(15)), "late": slice(at(0), at(-1))}[
        odd
    ]
    steady.kwh.loc[missing, IDS[0]] = None
    steady.send_readings()
    (event,) = steady.settle().events
    assert event.total.delivered_kwh == near(33 + {"new": 0, "unread": 3, "late": 1}[odd])
    assert None not in (event.total.baseline_kwh, event.net.delivered_kwh)
    assert (event.measured, len(event.unmeasured)) == ((11, 1) if odd == "new" else (12, 0))


def test_an_hour_that_nobody_has_been_read_in_still_leaves_no_total(steady):
    steady.tell(IDS, 16, 20)
    steady.send_readings(kwh=steady.kwh.loc[: at(18)])
    season = steady.daily_run()
    assert season.total.delivered_kwh is None
    assert "not in yet" in season.warnings[0]
