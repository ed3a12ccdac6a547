"""Runs that follow one another: what they read again, refit, skip and prune."""

import datetime as dt
import shutil
from pathlib import Path

import pandas as pd
import pytest

from flows import BackfillError, InputError, backfill
from tasks.store import Store
from tasks.store.prune import prune_store
from tasks.store.runs import find_run
from tests.fleets import CUTOFF, DAY, HOMES, MODEL_CUTOFF, assert_same_run
from tests.open_meteo_server import open_meteo_server

MONDAY, TUESDAY = (DAY - dt.timedelta(days=back) for back in (2, 1))


def test_daily_files_are_read_once_and_give_the_plan_of_one_big_file(plan, published, fleet):
    meter = fleet.read("meter")
    fleet.edit('"meter.parquet"', '"feed"')
    fleet.write("feed/history", meter[meter["timestamp"] < MODEL_CUTOFF])
    first = plan(fleet, TUESDAY)
    (fleet.folder / "feed/history.parquet").unlink()
    fleet.write("feed/monday", meter[meter["timestamp"].between(MODEL_CUTOFF, CUTOFF, "left")])
    second = plan(fleet)
    assert [(run.files_read, run.models_fitted) for run in (first, second)] == [(2, HOMES), (1, 0)]
    assert any("history.parquet" in note for note in second.notes)
    assert_same_run(second.path, published[1].path)


def test_a_correction_replaces_old_readings_and_refits_only_its_premise(plan, published, fleet):
    meter = fleet.read("meter")
    wrong = (meter["premise_id"] == "home-000003") & (meter["timestamp"].dt.day == 10)
    fleet.edit('"meter.parquet"', '"feed"')
    fleet.write("feed/history", meter.assign(kwh=meter["kwh"].mask(wrong, 7.5)))
    plan(fleet)
    fleet.write("feed/corrections", meter[wrong])
    corrected = plan(fleet)
    assert (corrected.files_read, corrected.models_fitted) == (1, 1)
    assert_same_run(corrected.path, published[1].path)


def test_with_open_meteo_a_run_needs_only_meter_files_and_fetches_the_past_once(plan, fleet):
    known = fleet.read("weather").set_index(["station_id", "timestamp"])["temp_f"].to_dict()
    (fleet.folder / "weather.parquet").unlink()

    def temperature(latitude, moment):
        return known.get(("valley" if latitude == 35 else "foothills", moment), 70.0)

    with open_meteo_server(temperature=temperature, forecast_past_days=9999, key="hunter2") as service:
        fleet.edit('"weather.parquet"', '"open-meteo"\nforecast = "open-meteo"')
        fleet.edit(
            "[schedule]",
            f'[open_meteo]\nendpoint = "{service.endpoint}"\napi_key = "hunter2"\n'
            "stations.valley = { latitude = 35, longitude = -119 }\n"
            "stations.foothills = { latitude = 36, longitude = -119 }\n[schedule]",
        )
        first = plan(fleet)
        service.requests.clear()
        second = plan(fleet)
    # Each of the two stations is asked for a model run, and for the hours before that began.
    assert (second.files_read, second.models_fitted, len(service.requests)) == (0, 0, 4)
    assert_same_run(second.path, first.path)
    used = pd.read_parquet(f"{first.path}/weather.parquet").set_index(["station_id", "timestamp"])["temp_f"]
    assert len(used) == 48
    assert used.to_dict().items() <= known.items()
    assert not any(b"hunter2" in (content or b"") for content in fleet.snapshot().values())


def test_a_backfill_plans_what_single_runs_do_and_skips_what_is_up_to_date(plan, published, fleet):
    store = Store(str(fleet.store))
    assert backfill(MONDAY, DAY, fleet.config).published == [MONDAY, TUESDAY, DAY]
    assert [find_run(store, date).models_fitted for date in (MONDAY, TUESDAY, DAY)] == [HOMES, HOMES, 0]
    assert_same_run(find_run(store, DAY).path, published[1].path)

    meter = fleet.read("meter")
    meter.loc[meter["timestamp"] >= MODEL_CUTOFF, "kwh"] += 0.1  # only Wednesday's plan sees Monday
    fleet.write("meter", meter)
    again = backfill(MONDAY, DAY, fleet.config)
    assert (again.skipped, again.published) == ([MONDAY, TUESDAY], [DAY])

    assert backfill(DAY, DAY, fleet.config, force=True).published == [DAY]
    fleet.edit("# workers = 2", "workers = 1")
    assert backfill(DAY, DAY, fleet.config).skipped == [DAY]
    fleet.edit("max_hours = 4", "max_hours = 3")
    assert backfill(DAY, DAY, fleet.config).published == [DAY]


def test_days_are_planned_for_the_goal_that_the_flow_is_given(plan, fleet):
    fleet.edit("\nkwh = [", "\n# [")
    fleet.edit("\npenalty = [", "\n# [")
    with pytest.raises(InputError, match="There is no goal"):
        plan(fleet)
    assert backfill(DAY, DAY, fleet.config, kw=5, window="4-7pm").published == [DAY]
    expected_kwh = find_run(Store(str(fleet.store)), DAY).plans["dispatch"].expected_kwh
    assert expected_kwh[16:19] == pytest.approx([5] * 3, rel=0.1)
    assert backfill(DAY, DAY, fleet.config, kw="5", window="16:00-19:00").skipped == [DAY]


def test_a_bad_day_does_not_stop_a_backfill(plan, fleet):
    weather = fleet.read("weather")
    fleet.write("weather", weather[~weather["timestamp"].between(CUTOFF, CUTOFF + pd.Timedelta(hours=20))])
    with pytest.raises(BackfillError, match=f"No weather for {TUESDAY}") as raised:
        backfill(MONDAY, DAY, fleet.config)
    assert (raised.value.summary.published, list(raised.value.summary.failed)) == ([MONDAY, DAY], [TUESDAY])


def test_prune_removes_what_nothing_needs_and_never_a_published_run(plan, fleet):
    store = Store(str(fleet.store))
    superseded = plan(fleet)
    old_models = find_run(store, DAY).models
    fleet.write("meter", fleet.read("meter").assign(kwh=lambda frame: frame["kwh"] + 0.1))
    latest = plan(fleet)
    abandoned = shutil.copytree(latest.path, Path(latest.path).with_name("abandoned"))
    before = fleet.snapshot()

    young = prune_store(store, older_than_hours=1, dry_run=False)
    rehearsed = prune_store(store, older_than_hours=0, dry_run=True)
    assert (young.runs, young.models, young.history) == ([], [], [])
    assert fleet.snapshot() == before

    pruned = prune_store(store, older_than_hours=0, dry_run=False)
    assert (pruned.runs, pruned.models, len(pruned.history)) == ([f"runs/{DAY}/abandoned"], [old_models], 1)
    assert pruned.history == rehearsed.history
    assert not abandoned.exists()
    kept = {path: data for path, data in before.items() if path.is_relative_to(superseded.path)}
    assert kept.items() <= fleet.snapshot().items()
    (fleet.store / f"runs/{DAY}/latest.json").write_text("")  # planning again also mends this
    rerun = plan(fleet)
    assert (rerun.files_read, rerun.models_fitted) == (0, 0)
    assert_same_run(rerun.path, latest.path)
