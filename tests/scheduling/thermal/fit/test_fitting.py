import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scheduling.thermal import (
    CannotFitError,
    Conditions,
    ThermalModel,
    covariances,
    fit_premise,
    forecast_homes,
)
from tests.scheduling.thermal.made_up import last_day, plain_home, weather

SUMMER = weather(60)
YEAR = weather(365, mean_f=62, swing_f=15)


@pytest.mark.parametrize(
    ("kwh", "reason"),
    [
        (np.full(1440, np.nan), "too little history"),
        (np.where(np.arange(1440) > 1200, plain_home(SUMMER), np.nan), "too little history"),
        (np.zeros(1440), "dead meter"),
        (np.full(1440, 0.4), "stuck meter"),
        (np.where(np.arange(1440) < 100, plain_home(SUMMER), 0.0), "dead meter"),
    ],
)
def test_a_premise_that_cannot_be_fitted_gives_its_reason(kwh, reason):
    with pytest.raises(CannotFitError, match=f"^{reason}$"):
        fit_premise(kwh, SUMMER)


def test_readings_without_weather_cannot_be_fitted():
    with pytest.raises(CannotFitError, match="no weather"):
        fit_premise(plain_home(SUMMER), Conditions(SUMMER.temp_f * np.nan, SUMMER.clock_hour, SUMMER.weekday))


def test_diagnostics_find_both_balance_points():
    found = fit_premise(plain_home(YEAR, cooling=0.08, heating=0.05), YEAR).diagnostics()
    assert found.states == "quiet, busy, cooling, heating"
    assert found.cooling_balance_f == pytest.approx(67, abs=4)
    assert found.heating_balance_f == pytest.approx(59, abs=4)
    assert (found.hours, found.converged, found.hottest_f) == (8760, True, YEAR.temp_f.max())
    assert 0.7 < found.r_squared < 0.95


def test_most_homes_without_hvac_have_no_balance_point():
    found = [fit_premise(plain_home(SUMMER, seed=seed), SUMMER).diagnostics() for seed in range(30)]
    assert sum(home.states == "quiet, busy, other, other" for home in found) >= 24
    assert sum(np.isnan(home.cooling_balance_f) for home in found) >= 25


def test_a_model_survives_storage_bit_for_bit():
    (model,), recent, conditions = last_day(plain_home(SUMMER, cooling=0.05)[None], SUMMER)
    stored = ThermalModel.from_vector(model.to_vector())
    np.testing.assert_array_equal(stored.to_vector(), model.to_vector())
    both = forecast_homes([model, stored], recent[[0, 0]], conditions, hours=24, step_f=5)
    for moments in (both.load, both.response):
        np.testing.assert_array_equal(*moments)


@given(
    seed=st.integers(0, 10_000),
    scale=st.sampled_from([1e-4, 1.0, -1.0, 1e4]),
    read_share=st.sampled_from([0.4, 0.9, 1.0]),
    swing_f=st.sampled_from([0.0, 3.0, 20.0]),
    mean_f=st.sampled_from([-10.0, 62.0, 100.0]),
    kind=st.sampled_from(["plain", "whole kWh", "glitches", "nights only", "noiseless", "rare pulses"]),
)
def test_any_readings_give_a_reason_or_a_sound_forecast(seed, scale, read_share, swing_f, mean_f, kind):
    rng, whole = np.random.default_rng(seed), weather(40, mean_f, swing_f, seed)
    kwh = plain_home(whole, cooling=0.05, heating=0.05, seed=seed)
    kwh = scale * {
        "plain": kwh,
        "whole kWh": kwh.round(),
        "glitches": np.where(rng.random(960) < 0.02, rng.choice([np.inf, -9999, 1e30], 960), kwh),
        "nights only": np.where(whole.clock_hour < 10, kwh, np.nan),
        "noiseless": np.abs(whole.temp_f - 65),
        "rare pulses": np.arange(960) % 40 == 0,
    }[kind].astype(float)
    kwh[rng.random(960) > read_share] = np.nan
    conditions = Conditions(whole.temp_f.clip(-80, 130), whole.clock_hour, whole.weekday)
    try:
        models, recent, ahead = last_day(kwh[None], conditions)
    except CannotFitError:
        assert kind != "plain"
        return
    forecast = forecast_homes(models, recent, ahead, hours=24, step_f=5)
    cube = np.array([forecast.response, forecast.baseload, forecast.thermal, forecast.load])
    assert np.isfinite(cube).all()
    assert (cube[..., 1] >= 0).all()
    assert (5 * np.abs(forecast.response[..., 0]) <= forecast.thermal[..., 0] * (1 + 1e-9)).all()
    np.testing.assert_allclose(forecast.baseload + forecast.thermal, forecast.load, atol=1e-9 * abs(scale))
    for matrix in covariances(models[0], recent[0], ahead, hours=24, step_f=5):
        assert np.linalg.eigvalsh(matrix).min() >= -1e-9 * matrix.max()
