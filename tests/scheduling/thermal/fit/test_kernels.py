"""The regression, the Kalman filter and the weather's derived series, each against its slow twin."""

import numpy as np
import pandas as pd
import pytest

from scheduling.thermal import Conditions
from scheduling.thermal.conditions import FELT_HALF_LIFE_HOURS, running_mean
from scheduling.thermal.days import best_step
from scheduling.thermal.predict import tracking
from scheduling.thermal.readings import quantiles
from scheduling.thermal.regression import Design, Term
from tests.scheduling.thermal.made_up import weather


def test_sparse_ridge_regression_agrees_with_dense_algebra():
    rng = np.random.default_rng(0)
    level, x, hinge = rng.integers(5, size=200), rng.normal(size=200), rng.normal(size=200).clip(0)
    design = Design.of([Term(1.0, 0.5), Term(x, 2.0, level, 5), Term(hinge, 3.0)], 200)
    dense = np.column_stack([np.ones(200), x[:, None] * np.eye(5)[level], hinge])
    target, weight = rng.normal(size=200), rng.random(200) * (rng.random(200) > 0.2)

    gram = dense.T * weight @ dense + np.diag([0.5, 2, 2, 2, 2, 2, 3])
    slow = np.linalg.solve(gram, dense.T * weight @ target)
    fast = design.fit(np.where(weight > 0, target, np.nan), weight)
    np.testing.assert_allclose(fast, slow)
    np.testing.assert_allclose(design.predict(fast, 150), dense[150:] @ slow)
    with pytest.raises(ValueError, match="another design"):
        design.predict(fast[:-1])


def test_the_kalman_filter_agrees_with_conditioning_a_gaussian():
    rng, t = np.random.default_rng(0), np.arange(120)
    sd, thermal, hour = rng.uniform(0.5, 1.5, 120), rng.random(120), t % 24
    residual = np.where(rng.random(80) < 0.2, np.nan, rng.normal(0.5, 1, 80))
    known_hours = np.clip(t // 24 * 24 - 10, 0, 80)

    fading = tracking._VARIANCE[:5, None, None] * tracking._KEEP[:5, None, None] ** np.abs(t[:, None] - t)
    loadings = [np.outer(sd, sd), 0.7**2, *[np.outer(thermal, thermal)] * 2, 0.7**2 * (hour[:, None] == hour)]
    signal = sum(fade * loading for fade, loading in zip(fading, loadings, strict=True))
    noisy = signal + np.diag(tracking._NOISE_SHARE * sd**2)

    correction, gain = tracking.track(residual, sd, thermal, 0.7, hour, known_hours)
    for now in (5, 30, 71, 72, 119):
        seen = np.flatnonzero(~np.isnan(residual[: known_hours[now]]))
        pull = np.linalg.solve(noisy[np.ix_(seen, seen)], residual[seen])
        assert correction[now] == pytest.approx(signal[now, seen] @ pull)
        assert gain[now] == pytest.approx(fading[2, now, seen] * thermal[seen] @ pull)


def test_the_best_step_agrees_with_a_regression_for_each_day():
    rng, day = np.random.default_rng(0), np.arange(80)
    controls, scale, read = rng.normal(size=(2, 80)), rng.uniform(0.5, 1, 80), rng.random(80) > 0.1
    series = controls[0] + 1.5 * scale * (day >= 50) + rng.normal(0, 0.5, 80)
    fits = {
        start: np.linalg.lstsq(
            np.column_stack([scale * (day >= start), day >= 0, *controls])[read], series[read]
        )
        for start in day[read][10:]
    }
    best = min(fits, key=lambda start: fits[start][1][0])
    step = best_step(series, controls, scale, read)
    assert (step.day, step.size) == (best, pytest.approx(fits[best][0][0]))


def test_quantiles_agree_with_numpy():
    values = np.random.default_rng(0).normal(size=37)
    np.testing.assert_allclose(quantiles(values, 0, 0.02, 0.5, 1), np.quantile(values, [0, 0.02, 0.5, 1]))


def test_smoothing_agrees_with_pandas():
    conditions = weather(5)
    series = pd.Series(conditions.temp_f)
    np.testing.assert_allclose(
        conditions.felt_f, series.ewm(halflife=FELT_HALF_LIFE_HOURS, adjust=False).mean()
    )
    series[[3, 50, 51]] = np.nan
    np.testing.assert_allclose(running_mean(series.to_numpy(), 24), series.rolling(24, 1, center=True).mean())


def test_a_gap_in_the_weather_is_bridged_along_the_daily_cycle():
    whole = weather(20, swing_f=0)
    temp_f = whole.temp_f.copy()
    temp_f[-60:-24], temp_f[100] = np.nan, 9999
    bridged = Conditions(temp_f, whole.clock_hour, whole.weekday)
    np.testing.assert_allclose(bridged.bridged_f, whole.temp_f)
    assert bridged.known.sum() == len(whole) - 37


@pytest.mark.parametrize(("clock_hour", "message"), [([0, 1], "one length"), ([22, 23, 24], "0 to 23")])
def test_conditions_refuse_a_bad_calendar(clock_hour, message):
    with pytest.raises(ValueError, match=message):
        Conditions(np.zeros(3), np.array(clock_hour), np.zeros(3))
