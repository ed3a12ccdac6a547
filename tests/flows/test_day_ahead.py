"""What a run publishes, checked from the stored files alone."""

import datetime as dt
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from flows import InputError
from scheduling.delivery import Homes, deliver
from tasks.studies.simulation import simulate_fleet
from tests.fleets import CUTOFF, DAY, HOMES, PLANS, Fleet, assert_same_run, read_cube, read_plan


def efforts(path, name, cube):
    rows = read_plan(path, name).assign(start=lambda frame: frame["start"].dt.tz_convert(None))
    wide = rows.pivot(index="premise_id", columns="start", values="effort")
    return wide.reindex(index=cube.consumer.values, columns=cube.time.values).fillna(0).to_numpy()


def expected_cost(summary, name, compliance=1.0):
    cube = read_cube(summary.path)
    m = 5 * np.abs(cube.response.sel(moment="mean").values)
    v = 25 * cube.response.sel(moment="variance").values
    m, v = compliance * m, compliance * (v + m**2) - (compliance * m) ** 2
    u = efforts(summary.path, name, cube)
    return summary.hours.penalty @ ((summary.hours.goal_kwh - (m * u).sum(0)) ** 2 + (v * u**2).sum(0))


def test_the_cube_has_the_documented_form(published):
    cube = read_cube(published[1].path)
    assert dict(cube.sizes) == {"consumer": HOMES, "hour": 24, "moment": 2}
    assert list(cube.moment.values) == ["mean", "variance"]
    assert cube.time.values[0] == np.datetime64("2025-08-27T07:00")
    assert {name: cube[name].units for name in cube} == {
        "response": "kWh/°F",
        "baseload": "kWh",
        "thermal": "kWh",
        "load": "kWh",
    }
    mean = cube.sel(moment="mean")
    np.testing.assert_allclose(mean["load"], mean.baseload + mean.thermal, atol=1e-12)


def test_the_dispatch_plan_promises_what_the_model_makes_of_its_stored_rows(published):
    summary = published[1]
    stated, cube = summary.plans["dispatch"], read_cube(summary.path)
    weather = pd.read_parquet(f"{summary.path}/weather.parquet").pivot(
        index="station_id", columns="timestamp"
    )
    temp_f = weather.loc[pd.read_parquet(f"{summary.path}/premises.parquet")["station_id"]]
    homes = Homes.from_forecast(cube.response[..., 0], cube.thermal[..., 0], temp_f)
    saved = deliver(homes, 5 * efforts(summary.path, "dispatch", cube)).saved_kwh.sum(axis=0)
    np.testing.assert_allclose(stated.expected_kwh + stated.after_midnight_kwh, saved, atol=1e-5)
    profile = read_plan(summary.path, "profile")
    assert profile["expected_kwh"].sum() == pytest.approx(saved.sum(), abs=1e-4)
    assert profile["expected_kwh"].min() < 0 < read_plan(summary.path, "dispatch")["expected_kwh"].min()
    assert 0 <= stated.lower_bound <= stated.cost < summary.no_action_cost
    assert [plan.model for plan in summary.plans.values()] == ["dynamic", "steady", "steady"]
    assert summary.events_learned == 0
    assert "No event has been measured" in summary.notes[-1]


@pytest.fixture(scope="module")
def steady(plan, simulated, tmp_path_factory):
    fleet = simulated.copy(tmp_path_factory.mktemp("steady") / "fleet")
    fleet.edit("[solver]", '[response]\nmodel = "steady"\n[solver]')
    return plan(fleet)


@pytest.mark.parametrize("name", PLANS)
def test_a_steady_plan_costs_what_its_stored_rows_and_the_cube_imply(steady, name):
    summary = steady
    stated, rows = summary.plans[name], read_plan(summary.path, name)
    assert stated.cost == pytest.approx(expected_cost(summary, name), rel=1e-9)
    assert 0 <= stated.lower_bound <= stated.cost < summary.no_action_cost
    assert rows["premise_id"].nunique() == stated.enrolled
    assert rows["effort"].between(0, 1, "right").all()
    assert rows.groupby("premise_id")["effort"].sum().max() <= 3 + 1e-9
    np.testing.assert_allclose(rows["offset_f"], 5 * rows["effort"])
    assert rows["expected_kwh"].sum() == pytest.approx(sum(stated.expected_kwh))
    assert np.all(np.diff([stated.low_kwh, stated.expected_kwh, stated.high_kwh], axis=0) >= 0)


def test_a_sound_fleet_draws_no_warning_and_observed_weather_is_owned_up_to(published):
    summary = published[1]
    assert not [text for text in summary.warnings if "outside those" not in text]
    assert summary.weather == "observed"
    assert "observed weather" in summary.notes[0]


@pytest.mark.parametrize(("date", "hours"), [(dt.date(2025, 3, 9), 23), (dt.date(2025, 11, 2), 25)])
def test_days_on_which_the_clock_changes(plan, tmp_path, date, hours):
    simulate_fleet(tmp_path, homes=12, days=90, seed=2, end=date)
    fleet = Fleet(tmp_path)
    fleet.edit("kwh = [", f"kwh = {list(range(24))}\n# [")
    summary = plan(fleet, date)
    assert read_cube(summary.path).sizes["hour"] == hours
    assert summary.hours.goal_kwh[:4] == ([0, 1, 3, 4] if hours == 23 else [0, 1, 1, 2])
    assert summary.plans["fixed"].cost == pytest.approx(expected_cost(summary, "fixed"))
    dispatch = summary.plans["dispatch"]
    assert (len(dispatch.expected_kwh), len(dispatch.after_midnight_kwh)) == (hours, 12)
    assert dispatch.cost < summary.no_action_cost


def test_readings_after_the_cut_off_change_nothing(plan, published, fleet):
    meter = fleet.read("meter")
    meter.loc[meter["timestamp"] >= CUTOFF, "kwh"] *= 3
    fleet.write("meter", meter)
    assert_same_run(plan(fleet).path, published[1].path)


def test_the_last_reading_before_the_cut_off_does_count(plan, published, fleet):
    meter = fleet.read("meter")
    meter.loc[meter["timestamp"] == CUTOFF - pd.Timedelta(hours=1), "kwh"] *= 3
    fleet.write("meter", meter)
    assert not read_cube(plan(fleet).path).equals(read_cube(published[1].path))


def test_with_a_forecast_no_observed_weather_after_the_cut_off_is_seen(plan, fleet):
    weather = fleet.read("weather")
    ahead = weather[weather["timestamp"] >= CUTOFF + pd.Timedelta(days=1)]
    fleet.write("forecast", ahead.assign(temp_f=ahead["temp_f"] - 2))
    fleet.edit('# forecast = "forecast.csv"', 'forecast = "forecast.parquet"')
    first = plan(fleet)
    weather.loc[weather["timestamp"] > CUTOFF, "temp_f"] -= 15
    fleet.write("weather", weather)
    assert_same_run(plan(fleet).path, first.path)
    stored = pd.read_parquet(f"{first.path}/weather.parquet").merge(ahead, on=["station_id", "timestamp"])
    assert (first.weather, len(stored)) == ("forecast", 48)
    np.testing.assert_allclose(stored["temp_f_x"], stored["temp_f_y"] - 2)


def test_every_premise_is_planned_or_listed_with_its_reason(plan, fleet):
    meter, premises = fleet.read("meter"), pd.read_csv(fleet.folder / "premises.csv")
    ids = list(premises["premise_id"])
    meter.loc[meter["premise_id"] == ids[0], "kwh"] = 0.0
    meter.loc[meter["premise_id"] == ids[1], "kwh"] = 1.25
    meter = meter[(meter["premise_id"] != ids[2]) | (meter["timestamp"] > CUTOFF - pd.Timedelta(days=4))]
    fleet.write("meter", meter[meter["premise_id"] != ids[3]])
    premises.loc[4, "station_id"] = "nowhere"
    premises.drop(index=5).to_csv(fleet.folder / "premises.csv", index=False)
    summary = plan(fleet)
    reasons = pd.read_csv(f"{summary.path}/excluded.csv").set_index("premise_id")["reason"]
    words = ["dead", "stuck", "history", "no meter readings", "weather", "premises file"]
    assert all(word in reasons[premise] for premise, word in zip(ids, words, strict=False))
    assert list(read_cube(summary.path).consumer.values) == ids[6:]
    assert (summary.consumers, summary.excluded) == (HOMES - 6, 6)


def test_a_fleet_of_which_nobody_can_be_fitted_fails_and_says_why(plan, fleet):
    fleet.write("meter", fleet.read("meter").assign(kwh=0.0))
    with pytest.raises(InputError, match=f"No premise can be planned.*{HOMES}.*dead"):
        plan(fleet)
    assert not (fleet.store / "runs").exists()


def test_all_three_plans_honour_the_premises_file(plan, published, fleet):
    asked = read_plan(published[1].path, "dispatch")["premise_id"].unique()
    premises = pd.read_csv(fleet.folder / "premises.csv").set_index("premise_id")
    premises = premises.assign(available="yes", budget=np.nan, compliance=np.nan)
    premises.loc[asked[0], "available"] = "no"
    premises.loc[asked[1:4], "budget"] = 0.5
    premises.loc[asked[4:8], "compliance"] = 0.5
    premises.to_csv(fleet.folder / "premises.csv")
    fleet.edit("# compliance = 1", "compliance = 0.9")
    summary = plan(fleet)
    compliance = premises["compliance"].fillna(0.9).to_numpy()[:, None]
    for name in PLANS:
        spent = read_plan(summary.path, name).groupby("premise_id")["effort"].sum()
        assert asked[0] not in spent
        assert 0 < spent.reindex(asked[1:4]).max() <= 0.5 + 1e-9
    for name in ("tailored", "fixed"):
        assert summary.plans[name].cost == pytest.approx(expected_cost(summary, name, compliance))


def test_the_contract_shapes_the_dispatch_plan(plan, fleet):
    fleet.edit("max_offset_f = 4", "max_offset_f = 2.7\nresolution_f = 0.9\nallowed_hours = [15, 16, 17, 18]")
    fleet.edit("max_hours = 4", "max_schedules = 2\nmax_homes = 5")
    summary = plan(fleet)
    rows = read_plan(summary.path, "dispatch")
    assert set(rows["offset_f"]) <= {0.9, 1.8, 2.7}
    assert set(rows["start"].dt.tz_convert(summary.timezone).dt.hour) <= {15, 16, 17, 18}
    assert 0 < rows["premise_id"].nunique() <= 5
    assert len(list(Path(summary.path).glob("openadr/*.json"))) == summary.cohorts <= 2
    assert set(summary.goal.short_hours) >= set(range(24)) - {15, 16, 17, 18}


def test_a_goal_of_nothing_asks_nobody(plan, fleet):
    fleet.edit("kwh = [", "kwh = 0\n# [")
    summary = plan(fleet)
    assert [len(read_plan(summary.path, name)) for name in PLANS] == [0, 0, 0]
    assert summary.goal.within_reach


def test_weather_on_another_clock_draws_a_warning(plan, fleet):
    weather = fleet.read("weather")
    fleet.write("weather", weather.assign(timestamp=weather["timestamp"] + pd.Timedelta(hours=5)))
    assert any("clock" in warning for warning in plan(fleet).warnings)


def test_a_stopped_weather_feed_and_a_mistyped_opt_out_draw_warnings(plan, fleet):
    weather = fleet.read("weather")
    fleet.write("weather", weather[~weather["timestamp"].between(CUTOFF - pd.Timedelta(days=9), CUTOFF)])
    premises = pd.read_csv(fleet.folder / "premises.csv").assign(available="yes")
    premises.loc[len(premises)] = ["HOME-000001", "valley", "no"]
    premises.to_csv(fleet.folder / "premises.csv", index=False)
    warnings = " ".join(plan(fleet).warnings)
    assert "Check the weather feed" in warnings
    assert "HOME-000001" in warnings


def test_the_manifest_records_the_run_and_no_secret(plan, fleet, monkeypatch):
    monkeypatch.setenv("SETBACK_OPEN_METEO__API_KEY", "hunter2hunter2")
    monkeypatch.setenv("SETBACK_SOLVER__QP", "dual")
    manifest = json.loads(Path(plan(fleet).path, "manifest.json").read_text())
    assert (manifest["format"], manifest["date"]) == (1, str(DAY))
    assert manifest["model_cutoff"] == "2025-08-25T07:00:00Z"
    assert manifest["settings"]["solver"]["qp"] == manifest["plans"]["tailored"]["solver"] == "dual"
    assert len(manifest["plans"]["tailored"]["prices"]) == 24
    assert not any(b"hunter2" in (content or b"") for content in fleet.snapshot().values())
