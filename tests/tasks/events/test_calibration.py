import datetime as dt
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tasks.cluster import no_progress
from tasks.events.calibration import calibrate_response
from tasks.inputs.day import is_up_to_date
from tasks.publish.exports import publish_day
from tasks.studies.replay import replay_days
from tasks.studies.simulation import play_event
from tests.fleets import DAY, HOMES, InProcess, forecast_day, plan_day, read_cube
from tests.tasks.events.conftest import EVENT_DAY
from tests.tasks.events.test_settle import ZONE, imported

pytestmark = pytest.mark.slow

NEXT_DAY = EVENT_DAY + dt.timedelta(days=1)


def band_width(run):
    plan = run.plans["dispatch"]
    return (run.in_goal_hours(plan.high_kwh) - run.in_goal_hours(plan.low_kwh)) / run.in_goal_hours(
        plan.expected_kwh
    )


def test_a_run_learns_from_events_that_ended_by_its_cut_off_and_from_nothing_stored(called, played):
    run = publish_day(plan_day(called, NEXT_DAY + dt.timedelta(days=1)))
    assert (run.events_learned, run.response_model["heating"].events) == (1, 0)
    assert "learnt from 1 measured event." in run.notes[-1]
    assert band_width(run) < 0.7 * band_width(played[1])
    shutil.rmtree(called.store / "models")
    assert (
        publish_day(plan_day(called, run.date)).plans["dispatch"].expected_kwh
        == run.plans["dispatch"].expected_kwh
    )
    assert is_up_to_date(called.settings, run.date)
    shutil.rmtree(called.store / "ledger")
    assert not is_up_to_date(called.settings, run.date)


@pytest.mark.parametrize("source", ["ledger", "file"])
def test_yesterdays_snapback_is_part_of_todays_load(called, played, source):
    if source == "file":
        rows = pd.read_csv(f"{played[1].path}/dispatch.csv")
        imported(
            called, [f"{row.premise_id},{row.start},{row.end},{row.offset_f}" for row in rows.itertuples()]
        )
    run = publish_day(plan_day(called, NEXT_DAY))
    added = (read_cube(run.path) - forecast_day(called, NEXT_DAY)[2].cube).sel(moment="mean").sum("consumer")
    promised = -np.array(played[1].plans["dispatch"].after_midnight_kwh)
    assert (run.events_learned, promised[0] > 0.3) == (0, True)
    np.testing.assert_allclose(
        added["load"][:12], promised, atol=1e-4 if source == "ledger" else 0.5 * promised[0]
    )
    np.testing.assert_allclose(added["load"], added["thermal"], atol=1e-9)


def test_the_calibration_is_kept_when_only_the_homes_excluded_change(called, monkeypatch):
    monkeypatch.setattr("tasks.events.calibration._ASKED_IN_EACH", (20, 20))
    inputs, models, fleet = forecast_day(called, NEXT_DAY + dt.timedelta(days=1))
    learnt = calibrate_response(inputs, models, fleet, InProcess(), no_progress)
    fewer = replace(fleet, premises=fleet.premises[1:], excluded=pd.Series({fleet.premises.index[0]: "away"}))
    assert learnt.used
    kept = calibrate_response(inputs, models, fewer, None, no_progress)
    assert kept.model_dump() == learnt.model_dump()
    assert kept.habits.equals(learnt.habits)


def test_an_event_that_was_never_sent_draws_a_warning(called):
    (called.folder / f"meter-event-{EVENT_DAY}.parquet").unlink()
    run = publish_day(plan_day(called, NEXT_DAY + dt.timedelta(days=1)))
    assert run.events_learned == 0
    assert any(f"event of {EVENT_DAY} is odd" in text for text in run.warnings)


def test_twelve_events_in_six_weeks_leave_the_forecast_of_other_days_alone(fleet):
    def load():
        return forecast_day(fleet)[2].cube["load"].sel(moment="mean")

    usual = load()
    dates = [DAY - dt.timedelta(days=back) for back in (2, 5, 6, 9, 13, 15, 20, 21, 27, 33, 36, 41)]
    ids, rows = pd.read_csv(fleet.folder / "premises.csv")["premise_id"], []
    for date in reversed(dates):
        start, end = (pd.Timestamp(f"{date} {hour}:00", tz=ZONE).isoformat() for hour in (16, 20))
        pd.DataFrame({"premise_id": ids, "start": start, "end": end, "offset_f": 4}).to_csv(
            fleet.folder / "sent.csv"
        )
        play_event(fleet.folder, fleet.folder / "sent.csv")
        rows += [f"{premise},{start},{end},4" for premise in ids]
    fleet.edit('"meter.parquet"', '"meter*.parquet"')
    unaware = load()
    imported(fleet, rows)
    # One home is away, and on the edge of being left out as empty.
    usual, unaware, aware = (each.sum("consumer") for each in xr.align(usual, unaware, load()))
    for hours in (slice(None), slice(16, 20)):
        assert float(aware[hours].sum()) == pytest.approx(float(usual[hours].sum()), rel=0.02)
    assert unaware[16:20].sum() < 0.9 * usual[16:20].sum()

    replayed = replay_days(fleet.settings, [dates[0]], HOMES, InProcess(), no_progress).kwh["actual"]
    assert replayed.iloc[:, 16:].isna().all(axis=None)
    assert replayed.iloc[:, :16].notna().mean(axis=None) > 0.9
