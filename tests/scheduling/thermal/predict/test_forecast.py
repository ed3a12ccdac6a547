from dataclasses import replace

import numpy as np
import pytest

from scheduling.thermal import (
    SILENT_METER,
    Conditions,
    FleetEvidence,
    covariances,
    fleet_variance,
    forecast_homes,
    shared_relative_sd,
)
from scheduling.thermal.model.chain import COOLING, outlook
from scheduling.thermal.predict.forecast import forecast_group
from tests.scheduling.thermal.made_up import (
    forecast_last_day,
    known_chain,
    last_day,
    part,
    plain_home,
    sample_paths,
    weather,
)

HOT = weather(90, mean_f=88, swing_f=4)
COLD = weather(90, mean_f=35, swing_f=6)
COOLED = plain_home(HOT, cooling=0.06)


def mean_response(forecast):
    return forecast.response[..., 0].mean()


@pytest.mark.parametrize(("conditions", "truth"), [(HOT, 0.06), (COLD, -0.04)])
@pytest.mark.parametrize("exported_kwh", [0, 5])
def test_the_response_is_the_known_slope_with_or_without_solar(conditions, truth, exported_kwh):
    solar = exported_kwh * np.maximum(np.cos(2 * np.pi * (conditions.clock_hour - 12) / 24), 0)
    forecast = forecast_last_day(plain_home(conditions, cooling=0.06, heating=0.04) - solar, conditions)
    assert mean_response(forecast) == pytest.approx(truth, rel=0.12)
    assert (forecast.response[..., 0] * truth >= 0).all()
    assert (forecast.load[0, 12, 0] < 0) == (exported_kwh > 0)


def test_the_response_counts_leaving_the_cooling_state():
    chain, conditions = replace(known_chain(), slope=np.zeros(4)), weather(365, mean_f=76, swing_f=5)
    truth = (outlook(chain, conditions).mean - outlook(chain, conditions.shifted(-5)).mean)[-24:].mean() / 5
    forecast = forecast_last_day(2 + sample_paths(chain, conditions, 4)[1], conditions)
    assert truth > 0.02
    assert mean_response(forecast) == pytest.approx(truth, rel=0.2)


def test_a_meter_that_drops_many_hours_still_shows_its_response():
    kwh = np.where(np.random.default_rng(0).random(COOLED.size) < 0.4, np.nan, COOLED)
    assert mean_response(forecast_last_day(kwh, HOT)) == pytest.approx(0.06, rel=0.15)


def test_a_heated_home_has_no_response_in_summer():
    year = weather(200, mean_f=0, swing_f=4)
    year = Conditions(year.temp_f + np.linspace(30, 88, len(year)), year.clock_hour, year.weekday)
    forecast = forecast_last_day(plain_home(year, heating=0.05), year)
    assert not forecast.response.any()
    assert not forecast.thermal.any()


def test_a_home_does_not_depend_on_its_batch():
    kwh = np.array([plain_home(HOT, cooling=0.02 * seed, seed=seed) for seed in range(4)])
    together, alone = forecast_last_day(kwh, HOT), forecast_last_day(kwh[2], HOT)
    for name in ("response", "baseload", "thermal", "load"):
        np.testing.assert_array_equal(getattr(together, name)[2], getattr(alone, name)[0])


@pytest.mark.parametrize(("lag", "hours"), [(0, 24), (7, 23), (24, 25), (24 * 30, 24)])
def test_any_lag_and_length_of_day_needs_no_weather_for_the_lag(lag, hours):
    models, recent, conditions = last_day(COOLED[None], HOT, lag, hours)
    temp_f = conditions.temp_f.copy()
    temp_f[len(temp_f) - hours - lag : -hours] = np.nan
    bridged = Conditions(temp_f, conditions.clock_hour, conditions.weekday)
    load = forecast_homes(models, recent, bridged, hours=hours, step_f=5).load[0, :, 0]
    assert load.mean() == pytest.approx(COOLED[-hours:].mean(), rel=0.08)


def test_cooling_switched_off_since_the_fit_lowers_load_and_response():
    kwh = np.append(COOLED[:-192], plain_home(HOT)[-192:])
    usual, off = (forecast_last_day(home, HOT, unfitted_days=6) for home in (COOLED, kwh))
    assert off.load[0, :, 0].mean() < (usual.load[0, :, 0].mean() + kwh[-24:].mean()) / 2
    assert mean_response(off) < 0.4 * mean_response(usual)


def test_a_homes_band_holds_four_readings_in_five():
    kwh = np.array([plain_home(HOT, cooling=0.06, seed=seed) for seed in range(12)])
    mean, variance = np.moveaxis(forecast_last_day(kwh, HOT).load, 2, 0)
    assert np.mean(np.abs(kwh[:, -24:] - mean) < 1.2816 * np.sqrt(variance)) == pytest.approx(0.8, abs=0.08)


def test_recent_days_are_replayed_without_their_own_readings():
    models, recent, conditions = last_day(COOLED[None], HOT)
    usual = forecast_homes(models, recent, conditions, hours=24, step_f=5)
    recent[:, -48:] += 1  # with a lag of a day, no replayed forecast has seen these
    surprised = forecast_homes(models, recent, conditions, hours=24, step_f=5)
    np.testing.assert_array_equal(surprised.evidence.forecast_kwh, usual.evidence.forecast_kwh)
    assert surprised.load[..., 0].mean() > usual.load[..., 0].mean() + 0.1


def test_no_home_sheds_its_way_below_its_lowest_readings():
    mild = weather(90, mean_f=72, swing_f=5, seed=3)
    kwh = np.array([plain_home(mild, cooling=0.3, seed=seed) for seed in range(6)])
    kwh[:, -120:] = np.maximum(kwh[:, -120:] - 0.8, 0.25) + 0.01 * kwh[:, -120:]
    forecast = forecast_homes(*last_day(kwh, mild, unfitted_days=3), hours=24, step_f=15)
    shed = 15 * forecast.response[..., 0]
    assert shed.max() > 1
    assert (forecast.load[..., 0] - shed >= kwh.min(axis=1, keepdims=True) - 1e-9).all()
    assert (shed <= forecast.thermal[..., 0] + 1e-9).all()


def test_a_forecast_that_runs_on_into_the_morning_has_the_days_own_response():
    models, recent, conditions = last_day(COOLED[None], HOT, hours=48)
    day, longer = (
        forecast_homes(models, recent, part(conditions, 0, hours - 48), hours=hours, step_f=5)
        for hours in (24, 36)
    )
    np.testing.assert_allclose(longer.response[:, :24], day.response, rtol=1e-3)


def test_glitches_and_a_stuck_spell_barely_move_the_forecast():
    kwh = COOLED.copy()
    kwh[[500, 1500, -60]], kwh[900:1100] = 9999, 0
    clean, faulty = forecast_last_day(COOLED, HOT), forecast_last_day(kwh, HOT)
    assert faulty.reasons == (None,)
    assert faulty.load[..., 0].mean() == pytest.approx(clean.load[..., 0].mean(), rel=0.05)
    assert mean_response(faulty) == pytest.approx(mean_response(clean), rel=0.1)


def test_faulty_meters_are_not_scheduled_but_late_ones_are():
    (model,), recent, conditions = last_day(COOLED[None], HOT)
    recent = recent[[0] * 4]
    recent[0, -72:], recent[1, -72:], recent[2, :], recent[3, -240:] = 0, 1.5, np.nan, np.nan
    forecast = forecast_homes([model] * 4, recent, conditions, hours=24, step_f=5)
    assert forecast.reasons == ("dead meter", "stuck meter", SILENT_METER, None)
    assert forecast.evidence.homes == 1
    assert np.isfinite(forecast.load).all()


@pytest.mark.parametrize(("warmer_f", "unseen"), [(0, False), (25, True), (-30, True)])
def test_a_day_outside_the_temperatures_seen_is_flagged(warmer_f, unseen):
    models, recent, conditions = last_day(COOLED[None], HOT)
    forecast = forecast_homes(models, recent, conditions.shifted(warmer_f), hours=24, step_f=5)
    assert forecast.unseen_temperature.tolist() == [unseen]


def test_arguments_that_do_not_fit_together_are_refused():
    models, recent, conditions = last_day(COOLED[None], HOT)
    for arguments, message in [
        ((recent[:, 1:], conditions), "recent_kwh has shape"),
        ((recent, part(conditions, 30, None)), "must span"),
        ((recent, conditions.held_at(np.nan)), "needs a temperature"),
    ]:
        with pytest.raises(ValueError, match=message):
            forecast_homes(models, *arguments, hours=24, step_f=5)


def test_moments_and_covariances_agree_with_sampled_paths():
    conditions, rng = weather(200, mean_f=82, swing_f=4), np.random.default_rng(1)
    (model,), (recent,), ahead = last_day(2 + sample_paths(known_chain(), conditions, 1)[1], conditions)
    forecast = forecast_homes([model], recent[None], ahead, hours=24, step_f=5)
    w, v = covariances(model, recent, ahead, hours=24, step_f=5)
    np.testing.assert_allclose(np.diag(w), forecast.response[0, :, 1])
    np.testing.assert_allclose(np.diag(v), forecast.baseload[0, :, 1])

    ahead_of_time = part(ahead, -96, None)
    states = sample_paths(model.chain, ahead_of_time, 60_000)[0][:, -24:]
    running = (states == COOLING) | (rng.random(states.shape) < 0.2)
    rows = forecast_group([model], recent[None], ahead, 24, 5).response
    response = type(rows)(*(array[0] for array in vars(rows).values()))
    error = response.relative_sd * rng.normal(size=(len(states), 1))
    drawn = forecast.response[0, :, 0] * (1 + error) * running / response.running
    assert np.diag(w, 1).min() > 0.05 * np.diag(w).min() > 0
    np.testing.assert_allclose(drawn.mean(axis=0), forecast.response[0, :, 0], rtol=0.03)
    np.testing.assert_allclose(np.cov(drawn.T), w, atol=0.03 * w.max())

    baseloads = sample_paths(model.chain, ahead_of_time.held_at(model.record.comfort_f), 60_000)[1][:, -24:]
    sd = np.sqrt(np.diag(v))
    np.testing.assert_allclose(np.corrcoef(baseloads.T), v / np.outer(sd, sd), atol=0.02)


def fleet_evidence(homes, shared_sd, seed=0):
    """Homes forecast at 2 kWh, each with an error of its own and one that all share."""
    rng = np.random.default_rng(seed)
    errors = rng.normal(0, 0.5, (homes, 672)) + rng.normal(0, 2 * shared_sd, 672)
    errors[rng.random(errors.shape) < 0.05] = np.nan
    parts = [FleetEvidence.of_home(error, np.full(672, 2.0), np.full(672, 0.25)) for error in errors]
    return sum(parts, FleetEvidence())


@pytest.mark.parametrize(("homes", "shared_sd"), [(1, 0.0), (20, 0.05), (500, 0.03), (500, 0.15)])
def test_the_fleet_band_allows_for_shared_errors(homes, shared_sd):
    evidence = fleet_evidence(homes, shared_sd)
    variance = fleet_variance(np.array([2.0 * homes]), np.array([0.25 * homes]), evidence)
    assert np.sqrt(variance[0]) == pytest.approx(np.hypot(0.5 * homes**0.5, 2 * homes * shared_sd), rel=0.25)
    if homes > 1:
        assert shared_relative_sd(evidence) == pytest.approx(shared_sd, rel=0.25)


def test_without_recent_readings_the_fleet_band_is_still_wider_than_the_sum():
    variance = fleet_variance(np.array([2000.0]), np.array([250.0]), FleetEvidence(homes=1000))
    assert 0.05 < np.sqrt(variance[0]) / 2000 < 0.12


def test_a_model_has_the_same_vector_after_a_forecast():
    conditions = weather(40)
    (model,), (recent,), ahead = last_day(2 + sample_paths(known_chain(), conditions, 1)[1], conditions)
    before = model.to_vector()
    forecast_homes([model], recent[None], ahead, hours=24, step_f=5)
    np.testing.assert_array_equal(model.to_vector(), before)
