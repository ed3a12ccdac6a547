"""What a measurement makes of the forecast's errors and of gaps, held against plain arithmetic."""

from dataclasses import replace

import numpy as np
import pytest

from scheduling.delivery import Observed, measure
from scheduling.delivery.measurement.errors import DRIVER_SD, shared_correlation
from scheduling.delivery.measurement.savings import _past_correlation
from scheduling.thermal import RECENT_HOURS, FleetEvidence
from tests.scheduling.delivery.made_up import hot_day
from tests.scheduling.delivery.measurement.test_events import HOUR, WINDOW, event, lasting

LOAD_KWH, THERMAL_KWH, SD_KWH = 3.0, 2.0, 0.4
NO_PAST = FleetEvidence()


def exact(asked, held_out=0, idle=0):
    """Homes that use just what was forecast, but for the asked ones, which save 1 kWh in each hour asked."""
    home, ones = np.arange(asked + held_out + idle), np.ones((asked + held_out + idle, len(HOUR)))
    told = np.outer(home < asked, WINDOW)
    return Observed(
        hot_day(len(home)),
        3.0 * told,
        LOAD_KWH - told,
        LOAD_KWH * ones,
        SD_KWH**2 * ones,
        THERMAL_KWH * ones,
        (home >= asked) & (home < asked + held_out),
    )


@pytest.mark.parametrize("holdout", [0, 0.3])
def test_homes_ten_times_as_large_have_ten_times_the_figures_and_bands(holdout):
    observed, past, _ = event(3, 60, holdout=holdout)
    larger = replace(
        observed,
        **{name: 10 * getattr(observed, name) for name in ("kwh", "load", "thermal")},
        variance=100 * observed.variance,
    )
    larger_past = replace(
        past,
        **{name: 10 * getattr(past, name) for name in ("error_kwh", "forecast_kwh")},
        **{name: 100 * getattr(past, name) for name in ("squared_error", "variance")},
    )
    small, large = measure(observed, past), measure(larger, larger_past)
    assert small.method == ("holdout" if holdout else "forecast")
    np.testing.assert_allclose(large.total(WINDOW), 10 * np.array(small.total(WINDOW)), rtol=1e-6)
    np.testing.assert_allclose(
        large.by_home(observed.affected), 10 * np.array(small.by_home(observed.affected)), rtol=1e-6
    )


@pytest.mark.parametrize(("held_out", "method"), [(9, "forecast"), (10, "holdout")])
def test_it_takes_ten_hold_outs_with_some_reading_and_homes_left_alone_by_choice_are_none(held_out, method):
    observed = exact(5, held_out, idle=20)
    observed.kwh[observed.held_out, 17] = np.nan
    assert measure(observed, NO_PAST).method == method


def test_hold_outs_that_err_twice_as_much_as_forecast_give_a_home_twice_the_band():
    observed = exact(1, 2000)
    observed.kwh[1:] += np.random.default_rng(0).normal(0, 2 * SD_KWH, (2000, len(HOUR)))
    _, sd = measure(observed, NO_PAST).by_home(observed.affected & (HOUR == 17))
    assert sd[0] == pytest.approx(2 * SD_KWH, rel=0.12)


def test_an_hour_in_which_no_hold_out_was_read_has_what_the_hour_before_says_of_it():
    observed = exact(30, 4000)
    observed.kwh[observed.held_out, 16] -= 0.3
    observed.kwh[observed.held_out, 17:] = np.nan
    own, alike = 30 * (1.06 * 1.2 * SD_KWH) ** 2, shared_correlation(3)[0]
    shared = ((30 * np.array([LOAD_KWH, THERMAL_KWH, LOAD_KWH, 0, 0]) * DRIVER_SD) ** 2).sum()
    expected = 30 * (1 - 0.3 * alike[2]), np.sqrt(own + shared * (1 - alike[2] ** 2))
    assert measure(observed, NO_PAST).total(HOUR == 18) == pytest.approx(expected, rel=1e-3)


def test_without_a_hold_out_an_error_that_comes_every_evening_is_expected_again():
    observed, every_evening = exact(20), np.tile(0.5 * WINDOW[:24], (20, 28))
    observed.kwh[:] += 0.5 * WINDOW
    past = FleetEvidence.of_homes(every_evening, LOAD_KWH + 0 * every_evening, SD_KWH**2 + 0 * every_evening)
    assert measure(observed, NO_PAST).total(WINDOW).kwh == pytest.approx(40)
    assert 65 < measure(observed, past).total(WINDOW).kwh < 80


def test_without_a_hold_out_the_morning_tells_of_the_error_as_in_a_gaussian_process():
    observed = exact(20)
    observed.kwh[:] += np.random.default_rng(0).normal(0, 0.3, len(HOUR))
    own = 20 * SD_KWH**2
    variance = own + (1 - 1 / 20) * (0.08 * 20 * LOAD_KWH) ** 2
    covariance = variance * _past_correlation(NO_PAST, len(HOUR))
    # The event begins at 16:00, and the two hours before it are no guide.
    seen = HOUR < 14
    errors = np.clip((observed.load - observed.kwh).sum(axis=0), -2 * variance**0.5, 2 * variance**0.5)
    gain = covariance[:, seen] @ np.linalg.inv(covariance[seen][:, seen])
    left = covariance - gain @ covariance[seen]
    kwh = ((observed.load - observed.kwh).sum(axis=0) - gain @ errors[seen])[WINDOW].sum()
    sd = np.sqrt(left[WINDOW][:, WINDOW].sum())

    measured = measure(observed, FleetEvidence(homes=20))
    assert measured.total(WINDOW) == pytest.approx((kwh, sd))
    # One home has a twentieth of the variance that is the homes' own, and of the deviation that they share.
    one = sd * np.sqrt(own / variance / 20 + (1 - own / variance) / 20**2)
    assert measured.total(WINDOW, np.array([0])) == pytest.approx((kwh / 20, one))


def test_a_morning_that_most_homes_reported_counts_in_full_and_one_that_half_did_not_at_all():
    def total(unread):
        observed = exact(20)
        observed.kwh[:, :14] -= 0.2
        observed.kwh[:unread, :14] = np.nan
        return measure(observed, NO_PAST).total(WINDOW).kwh

    assert total(3) == pytest.approx(total(0))
    assert total(0) < 78
    assert total(10) == pytest.approx(80)


@pytest.mark.parametrize("keep", [0.5, 0.9])
@pytest.mark.parametrize("read", [1, 0.6])
def test_how_long_errors_last_is_found_from_a_past_with_gaps_and_a_wrong_variance(keep, read):
    found, ones = [], np.ones(RECENT_HOURS)
    for seed in range(10):
        rng = np.random.default_rng(seed)
        errors = np.where(rng.random(RECENT_HOURS) < read, lasting(rng, (RECENT_HOURS,), keep), np.nan)
        found.append(_past_correlation(FleetEvidence.of_home(0.1 * errors, ones, ones / 25), 7)[0])
    np.testing.assert_allclose(np.mean(found, axis=0), keep ** np.arange(7), atol=0.09)


def test_a_homes_earlier_errors_are_its_means_over_ten_hours_and_two_within_three_deviations():
    observed = exact(2)
    observed.kwh[0, :16] -= 0.05 * np.arange(16)
    observed.kwh[1, 14:16] += 5, -2
    means = [[0.05 * 10.5, 0.05 * 14.5], [0, 0]]
    np.testing.assert_allclose(observed.drivers(17)[:, 3:], means, atol=1e-12)


def test_two_readings_of_zero_are_dark_however_small_the_home_and_steady_readings_are_not():
    observed = exact(2)
    observed.thermal[:] = LOAD_KWH - 0.1
    observed.kwh[:, 17:19] = [[0], [1]]
    assert np.argwhere(observed.dark).tolist() == [[0, 17], [0, 18]]


def test_a_single_home_with_an_unread_hour_has_no_total():
    observed = exact(1)
    observed.kwh[0, 17] = np.nan
    assert np.isnan(measure(observed, NO_PAST).total(WINDOW).kwh)


def test_hours_in_which_every_home_is_dark_have_no_total():
    observed = exact(5)
    observed.kwh[:, 17:19] = 0
    assert np.isnan(measure(observed, NO_PAST).total(WINDOW).kwh)
