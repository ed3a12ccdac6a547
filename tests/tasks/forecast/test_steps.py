"""Fitting, forecasting and checking, as plain functions."""

import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from scheduling.thermal.checks.scores import BAND_SDS
from tasks.cluster import no_progress
from tasks.days import FITTING_HOURS
from tasks.forecast.checks import check_day
from tasks.forecast.cube import NO_READINGS, forecast_job, forecast_shard
from tasks.forecast.fit import fit_models
from tasks.publish.exports import publish_day
from tasks.store.history.meter import MeterHistory
from tasks.store.prune import prune_store
from tests.fleets import CUTOFF, HOMES, MODEL_CUTOFF, InProcess, forecast_day, plan_day

pytestmark = pytest.mark.slow


def test_models_are_fitted_once_and_then_only_where_readings_changed(fleet):
    assert [forecast_day(fleet)[1].fitted for _ in range(2)] == [HOMES, 0]
    meter = fleet.read("meter")
    meter.loc[0, "kwh"] += 1
    fleet.write("meter", meter)
    assert forecast_day(fleet)[1].fitted == 1


def late_reading(fleet):
    late = fleet.read("meter").query("premise_id == 'home-000007'").iloc[500:502]
    fleet.write("meter-late", late.assign(kwh=late["kwh"] + 1))


def late_reading_in_a_new_export(fleet):
    meter = fleet.read("meter")
    meter.loc[meter.index[meter["premise_id"] == "home-000007"][500], "kwh"] += 1
    fleet.write("meter-again", meter)


def new_premise(fleet):
    with (fleet.folder / "premises.csv").open("a") as file:
        file.write("newcomer,valley\n")


def moved_premise(fleet):
    premises = pd.read_csv(fleet.folder / "premises.csv", index_col=0)
    premises.iloc[3, 0] = "valley" if premises.iloc[3, 0] == "foothills" else "foothills"
    premises.to_csv(fleet.folder / "premises.csv")


def event_for_one_home(fleet):
    rows = "premise_id,start,end,offset_f\nhome-000007,2025-08-12 16:00,2025-08-12 20:00,3\n"
    (fleet.folder / "events.csv").write_text(rows)
    fleet.edit('# events = "events.csv"', 'events = "events.csv"')


@pytest.mark.parametrize(
    ("change", "fits"),
    [
        (late_reading, 1),
        (late_reading_in_a_new_export, 1),
        (new_premise, 0),
        (moved_premise, 1),
        (event_for_one_home, 1),
    ],
)
def test_a_change_to_one_premise_touches_one_shard(fleet, monkeypatch, change, fits):
    def recorded(history, shard, span):
        hours_read.append(span.hours)
        return read_hours(history, shard, span)

    fleet.edit('"meter.parquet"', '"meter*.parquet"')
    forecast_day(fleet)
    change(fleet)
    hours_read, read_hours = [], MeterHistory.read_marked_hours
    monkeypatch.setattr(MeterHistory, "read_marked_hours", recorded)
    inputs, models, forecast = forecast_day(fleet)
    assert (models.fitted, hours_read.count(FITTING_HOURS), len(models.rosters)) == (fits, 1, 4)
    assert len(list((fleet.store / "models").rglob("*.parquet"))) == 5
    hours_read.clear()
    assert [roster.models_key for roster in fit_models(inputs, InProcess(), no_progress).rosters] == [
        roster.models_key for roster in models.rosters
    ]
    assert hours_read == []
    shutil.rmtree(fleet.store / "models")
    xr.testing.assert_identical(forecast_day(fleet)[2].cube, forecast.cube)


def test_late_exports_of_zero_weeks_after_the_last_refit_the_home(fleet):
    """They say that the home had an export channel all along, so the hours between them are incomplete."""
    own = fleet.read("meter").query("premise_id == 'home-000007'").assign(channel="export")
    own = own[own["timestamp"] < MODEL_CUTOFF]
    fleet.edit('"meter.parquet"', '"meter*.parquet"')
    fleet.write("meter-early", pd.concat([own[:300].assign(channel="import"), own[:300].assign(kwh=0.01)]))
    forecast_day(fleet)
    late = own[own["timestamp"] >= MODEL_CUTOFF - pd.Timedelta(days=28)]
    fleet.write("meter-late", pd.concat([late.assign(channel="import"), late.assign(kwh=0.0)]))
    assert forecast_day(fleet)[1].fitted == 1


def test_prune_keeps_the_models_that_a_published_day_borrowed(fleet):
    forecast_day(fleet)
    new_premise(fleet)
    publish_day(plan_day(fleet))
    moved_premise(fleet)
    inputs, unused, _ = forecast_day(fleet)
    assert prune_store(inputs.store, older_than_hours=0, dry_run=False).models == [unused.folder]


def test_what_a_shard_returns_does_not_grow_with_its_stations(fleet):
    def returned_bytes():
        inputs, models, _ = forecast_day(fleet)
        return sum(
            len(pickle.dumps(forecast_shard(forecast_job(inputs), roster))) for roster in models.rosters
        )

    with_two = returned_bytes()
    premises, weather = pd.read_csv(fleet.folder / "premises.csv"), fleet.read("weather")
    weather = weather.merge(premises).drop(columns="station_id").rename(columns={"premise_id": "station_id"})
    fleet.write("weather", weather)
    premises.assign(station_id=premises["premise_id"]).to_csv(fleet.folder / "premises.csv", index=False)
    assert returned_bytes() < 1.01 * with_two


def test_the_fit_sees_no_weather_after_its_cut_off(fleet):
    weather = fleet.read("weather")
    # A short gap up to the cut-off would be bridged towards the first reading after it.
    weather = weather[~weather["timestamp"].between(MODEL_CUTOFF - pd.Timedelta(hours=2), MODEL_CUTOFF)]
    fleet.write("weather", weather)
    _, before, _ = forecast_day(fleet)
    fleet.write(
        "weather", weather.assign(temp_f=weather["temp_f"] + 9 * (weather["timestamp"] > MODEL_CUTOFF))
    )
    _, after, _ = forecast_day(fleet)
    assert (after.folder, after.fitted) == (before.folder, 0)


def test_the_cube_ignores_later_readings_and_its_band_holds_them(fleet):
    cube, meter = forecast_day(fleet)[2].cube, fleet.read("meter")
    actual = meter.pivot(index="premise_id", columns="timestamp", values="kwh").iloc[:, -24:].to_numpy()
    mean, variance = np.moveaxis(cube["load"].to_numpy(), 2, 0)
    assert 0.65 < (np.abs(actual - mean) < BAND_SDS * np.sqrt(variance))[np.isfinite(actual)].mean() < 0.92
    fleet.write("meter", meter[meter["timestamp"] < CUTOFF])
    xr.testing.assert_identical(forecast_day(fleet)[2].cube, cube)


def test_no_home_is_promised_to_shed_more_than_its_thermal_load(fleet):
    fleet.edit("step_f = 5", "step_f = 15")
    mean = forecast_day(fleet)[2].cube.sel(moment="mean")
    assert (15 * np.abs(mean["response"]) <= mean["thermal"] + 1e-9).all()


def test_the_checks_find_stale_meters_and_count_the_excluded(fleet):
    meter = fleet.read("meter")
    kept = (meter["timestamp"] < CUTOFF - pd.Timedelta(days=3)) & (meter["premise_id"] != "home-000001")
    fleet.write("meter", meter[kept])
    inputs, models, forecast = forecast_day(fleet)
    doubts = check_day(inputs, models, forecast, InProcess())
    assert forecast.excluded.to_dict() == {"home-000001": NO_READINGS}
    assert f"{HOMES - 1} of {HOMES - 1} premises have no reading" in doubts.stale
    assert any(f"1 of {HOMES} premises are excluded" in note for note in doubts.notes)


def test_a_shared_outage_is_noted_and_a_dead_meter_is_named_with_its_first_day(fleet):
    meter, day = fleet.read("meter"), pd.Timedelta(days=1)
    dead = (meter["premise_id"] == "home-000002") & (meter["timestamp"] >= CUTOFF - 6 * day)
    dark = meter["timestamp"].between(CUTOFF - 0.5 * day, CUTOFF - 0.25 * day)
    fleet.write("meter", meter.assign(kwh=meter["kwh"].mask(dead | dark, 0)))
    inputs, models, forecast = forecast_day(fleet)
    assert any(
        "lost power together" in note for note in check_day(inputs, models, forecast, InProcess()).notes
    )
    assert list(forecast.excluded.index) == ["home-000002"]
    since = forecast.findings.set_index("premise_id").loc["home-000002", "since"]
    assert since == (CUTOFF - 6 * day).tz_convert(inputs.day.timezone).date()
