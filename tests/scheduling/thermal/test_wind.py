"""Wind, against a heated building whose leaks and sunlit walls follow other formulas than the model's."""

from dataclasses import replace

import numpy as np
import pytest

from scheduling.thermal import ThermalModel, covariances, fit_premise, forecast_homes
from scheduling.thermal.model.adjustment import PLAIN_COEFFICIENTS
from scheduling.thermal.wind import Exposure
from tests.scheduling.thermal.made_up import last_day, part, weather

DAYS = 70


@pytest.fixture(scope="module")
def winter():
    plain, rng = weather(DAYS, mean_f=38), np.random.default_rng(1)
    wind_m_s = np.interp(np.arange(24 * DAYS) / 18, np.arange(2 * DAYS), rng.gamma(3, 1.2, 2 * DAYS))
    arc = np.maximum(np.cos((plain.clock_hour - 12) * np.pi / 10), 0) * (np.abs(plain.clock_hour - 12) < 6)
    return replace(plain, wind_m_s=wind_m_s, ghi_w_m2=500 * arc * rng.uniform(0.2, 1, DAYS).repeat(24))


def heating_kwh(conditions, indoor_f=66):
    wind = conditions.wind_m_s
    lost = (0.05 + 0.003 * wind) * (indoor_f - conditions.temp_f)
    return np.maximum(lost - conditions.ghi_w_m2 / (300 + 40 * wind), 0)


@pytest.fixture(scope="module")
def kwh(winter):
    return heating_kwh(winter) + 0.6 * np.random.default_rng(2).gamma(8, 1 / 8, (4, len(winter)))


@pytest.fixture(scope="module")
def fitted(kwh, winter):
    return last_day(kwh, winter)


def on_the_day(conditions, wind_m_s):
    return replace(conditions, wind_m_s=np.append(conditions.wind_m_s[:-30], np.full(30, wind_m_s)))


def forecast(models, recent, conditions):
    return forecast_homes(models, recent, conditions, hours=24, step_f=5)


def test_load_thermal_and_response_follow_the_wind(fitted):
    models, recent, ahead = fitted
    days = on_the_day(ahead, 1.0), on_the_day(ahead, 10.0)
    calm, windy = (forecast(models, recent, day) for day in days)
    more_kwh = (heating_kwh(days[1]) - heating_kwh(days[0]))[-24:].mean()
    for name in ("load", "thermal"):
        assert (getattr(windy, name) - getattr(calm, name))[..., 0].mean() == pytest.approx(more_kwh, rel=0.2)
    assert [own.response[..., 0].mean() for own in (calm, windy)] == pytest.approx([-0.053, -0.08], rel=0.1)
    w, _ = covariances(models[0], recent[0], days[1], hours=24, step_f=5)
    np.testing.assert_allclose(np.diag(w), windy.response[0, :, 1])


def test_wind_cuts_the_error_of_a_week_of_heating(kwh, winter):
    def error(conditions):
        models = last_day(kwh[:, : -6 * 24], part(conditions, 0, -6 * 24))[0]
        missed = []
        for stop in len(winter) - 24 * np.arange(7):
            ahead = part(conditions, stop - 30 * 24, stop)
            load = forecast(models, kwh[:, stop - 30 * 24 : stop - 48], ahead).load[..., 0].mean(axis=0)
            missed.append(load - 0.6 - heating_kwh(winter)[stop - 24 : stop])
        return np.sqrt(np.mean(np.square(missed)))

    assert error(winter) < 0.7 * error(replace(winter, wind_m_s=None))


@pytest.mark.parametrize("fault", ["unknown", "zero", "another unit", "a week of it"])
def test_unusable_wind_gives_exactly_the_model_without_any(kwh, winter, fault):
    wind_m_s = {
        "unknown": winter.wind_m_s * np.nan,
        "zero": winter.wind_m_s * 0,
        "another unit": winter.wind_m_s * 3.6,
        "a week of it": np.where(np.arange(len(winter)) < 7 * 24, winter.wind_m_s, np.nan),
    }[fault]
    ours, plain = (fit_premise(kwh[0], replace(winter, wind_m_s=own)) for own in (wind_m_s, None))
    np.testing.assert_array_equal(ours.to_vector(), plain.to_vector())
    assert not ours.diagnostics().follows_wind


def test_a_day_without_wind_or_with_absurd_wind_gets_the_usual_one(fitted):
    models, recent, ahead = fitted
    usual, unknown, absurd = (
        forecast(models, recent, on_the_day(ahead, wind_m_s)).load[..., 0]
        for wind_m_s in (ahead.wind_m_s.mean(), np.nan, 999.9)
    )
    np.testing.assert_array_equal(unknown, absurd)
    assert unknown.mean() == pytest.approx(usual.mean(), rel=0.02)
    bare = forecast(models, recent, replace(ahead, wind_m_s=None, ghi_w_m2=None)).load[..., 0]
    assert bare.mean() == pytest.approx(usual.mean(), rel=0.1)


def test_each_model_sees_the_weather_that_it_was_fitted_on(kwh, winter, fitted):
    models, recent, ahead = fitted
    plain = last_day(kwh[:1], replace(winter, wind_m_s=None))[0][0]
    mixed = forecast([models[0], plain, models[0]], recent[[0, 0, 0]], ahead).load
    np.testing.assert_array_equal(
        mixed[1], forecast([plain], recent[:1], replace(ahead, wind_m_s=None)).load[0]
    )
    np.testing.assert_array_equal(mixed[2], forecast(models[:1], recent[:1], ahead).load[0])


def test_vectors_keep_the_exposure_and_those_of_earlier_releases_open(kwh, winter, fitted):
    model, plain = fitted[0][0], fit_premise(kwh[0], replace(winter, wind_m_s=None))
    stored = ThermalModel.from_vector(model.to_vector())
    assert stored.exposure == Exposure.WIND_AND_SUN
    np.testing.assert_array_equal(stored.adjustment, model.adjustment)
    assert (plain.adjustment.size, plain.to_vector().size) == (PLAIN_COEFFICIENTS, model.to_vector().size)
    earlier = ThermalModel.from_vector(plain.to_vector()[:-6])
    np.testing.assert_array_equal(earlier.to_vector(), plain.to_vector())
