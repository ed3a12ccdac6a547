"""Learning a forecast's error, against errors drawn from a known process."""

import numpy as np
import pytest

from scheduling.forecast_error import ForecastError, learn_error

HOURS = np.arange(24)


def draw(days, stations=1, offset_f=2.0, passing_f=1.5, keep=0.7, shared=0.5, seed=0):
    """(stations, days, 24) errors: an offset of each day and an autoregression, each partly shared."""
    rng = np.random.default_rng(seed)
    own = rng.normal(size=(stations + 1, days, 25))
    shocks = np.sqrt(shared) * own[:1] + np.sqrt(1 - shared) * own[1:]
    for hour in range(2, 25):
        shocks[..., hour] = keep * shocks[..., hour - 1] + np.sqrt(1 - keep**2) * shocks[..., hour]
    return offset_f * shocks[..., :1] + passing_f * shocks[..., 1:]


def test_the_default_is_three_degrees_of_which_half_the_variance_lasts_all_day():
    bias_f, error = learn_error(np.full((2, 60, 24), np.nan))
    assert (error, bias_f.any()) == (ForecastError(), False)
    covariance = error.covariance(36)
    assert (covariance[0, 0], covariance[0, -1]) == pytest.approx((9, 4.5), abs=0.01)
    assert np.linalg.eigvalsh(covariance).min() > 0


@pytest.mark.parametrize(("offset_f", "passing_f", "keep", "shared"), [(2, 1.5, 0.7, 0.5), (1, 4, 0.5, 0.1)])
def test_many_days_give_the_true_covariance(offset_f, passing_f, keep, shared):
    errors_f = draw(1500, 3, offset_f, passing_f, keep, shared)
    gappy = np.where(np.random.default_rng(1).random(errors_f.shape) < 0.1, np.nan, errors_f)
    _, error = learn_error(gappy)
    true = offset_f**2 + passing_f**2 * keep ** np.abs(HOURS[:, None] - HOURS)
    np.testing.assert_allclose(error.covariance(24), true, atol=0.06 * true[0, 0])
    assert (error.days, error.shared) == (1500, pytest.approx(shared, abs=0.05))


def test_each_stations_bias_is_found_with_its_daily_cycle():
    true_f = np.array([np.full(24, 3.0), 2 * np.cos(2 * np.pi * (HOURS - 5) / 24) - 2, np.zeros(24)])
    bias_f, error = learn_error(draw(60, 3) + true_f[:, None])
    np.testing.assert_allclose(bias_f, true_f, atol=0.8)
    assert error.rms_f == pytest.approx(2.5, rel=0.1)


@pytest.mark.parametrize("days", [1, 5, 20, 60])
def test_moving_an_unbiased_forecast_adds_under_a_twentieth_to_its_variance(days):
    bias_f = np.array([learn_error(draw(days, seed=seed))[0] for seed in range(100)])
    assert (bias_f**2).mean() < 2.5**2 / 20
    assert (np.ptp(bias_f, axis=2) > 0).mean() < 0.15


def test_a_few_days_count_for_little_and_misread_days_for_nothing():
    assert 2 < learn_error(np.zeros((1, 2, 24)))[1].rms_f < 3
    assert learn_error(np.zeros((1, 60, 24)))[1].rms_f < 1
    errors_f = draw(30)
    misread, scant = np.full((1, 5, 24), -45.0), np.where(HOURS < 6, 9.0, np.nan)[None, None]
    spoilt = learn_error(np.concatenate([errors_f, misread, scant], axis=1))
    assert spoilt[1] == learn_error(errors_f)[1]
    np.testing.assert_array_equal(spoilt[0], learn_error(errors_f)[0])
