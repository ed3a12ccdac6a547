import numpy as np
import pytest

from scheduling.thermal.checks.baselines import ten_day_mean, towt_regression
from scheduling.thermal.checks.scores import score
from tests.scheduling.thermal.made_up import weather


def test_scores_on_known_numbers():
    actual = np.array([[1.0, 3.0, np.nan], [4.0, 4.0, 4.0], [9.0, 9.0, 9.0]])
    predicted = np.array([[2.0, 4.0, 7.0], [4.0, 4.0, 1.0], [np.nan] * 3])
    result = score(actual, predicted, np.ones((3, 3)), np.array([1.0, 0.25, 16.0]))
    assert result.home_cv_rmse == pytest.approx((1 / 2 + 3**0.5 / 4) / 2)
    assert result.fleet_cv_rmse == pytest.approx((11 / 3) ** 0.5 / (16 / 3))
    assert result.bias == pytest.approx(-1 / 16)
    assert (result.home_coverage, result.fleet_coverage) == (0.8, pytest.approx(1 / 3))
    assert (result.homes, result.hours) == (2, 3)


def test_nothing_to_score_is_an_error():
    with pytest.raises(ValueError, match="no hour"):
        score(np.array([[1.0, np.nan]]), np.array([[np.nan, 1.0]]))


def test_the_ten_day_mean_steps_over_gaps():
    hour = np.arange(24 * 20)
    kwh = np.tile(100.0 * (hour % 24) + hour // 24, (3, 1))
    kwh[1, -48:], kwh[2] = np.nan, np.nan
    expected = 100.0 * np.arange(24) + np.array([[14.5], [12.5], [np.nan]])
    np.testing.assert_allclose(ten_day_mean(kwh, weather(22), hours=24), expected)


def test_the_regression_recovers_a_load_of_its_own_form():
    conditions = weather(100)
    week = np.random.default_rng(0).random((7, 24))
    kwh = week[conditions.weekday, conditions.clock_hour] + 0.05 * np.maximum(conditions.temp_f - 75, 0)
    history = np.array([kwh[:-48], kwh[:-48] * np.nan])
    history[0, 100:300] = np.nan
    predicted = towt_regression(history, conditions, hours=24)
    np.testing.assert_allclose(predicted, [kwh[-24:], np.full(24, np.nan)], atol=0.01)
