"""Fitting, forecasting and checking, as plain functions."""

import numpy as np
import pandas as pd
import xarray as xr

from scheduling.thermal.scores import BAND_SDS
from tasks.forecast.checks import check_day
from tasks.forecast.cube import NO_READINGS
from tests.fleets import CUTOFF, HOMES, MODEL_CUTOFF, InProcess, forecast_day


def test_models_are_fitted_once_and_then_only_where_readings_changed(fleet):
    assert [forecast_day(fleet)[1].fitted for _ in range(2)] == [HOMES, 0]
    meter = fleet.read("meter")
    meter.loc[0, "kwh"] += 1
    fleet.write("meter", meter)
    assert forecast_day(fleet)[1].fitted == 1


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
