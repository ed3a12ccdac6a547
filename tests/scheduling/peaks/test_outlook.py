"""The mathematics of choosing days, against brute force and known truths."""

import itertools

import numpy as np
import pytest

from scheduling.peaks import LoadHistory, PeriodDraws, Shed, draw_period, peak_outlook
from scheduling.peaks.billing import billed_hours, billed_kw, with_foresight
from scheduling.peaks.errors import forecast_errors
from scheduling.peaks.keeping import CALL_COST, _running_bar, kept_values

HOURS = np.arange(24)


def curve(hour, width=2.5):
    return 0.6 + 0.4 * np.exp(width * (np.cos(2 * np.pi * (HOURS - hour) / 24) - 1))


def sure(today_kw, earlier=(0.0,), later=()):
    """Draws that are all the same."""
    parts = (np.tile(np.array(part, float), (50, 1)) for part in (earlier, today_kw, later))
    return PeriodDraws(*parts, error=0.01, error_days=100, seasonal=True)


@pytest.mark.parametrize("count", [1, 3])
def test_the_running_bar_is_the_lowest_billed_peak_so_far(count):
    rng = np.random.default_rng(0)
    so_far, later = -np.sort(-rng.random((20, count))), rng.random((20, 9))
    slow = [[sorted([*a, *b[:day]])[-count] for day in range(10)] for a, b in zip(so_far, later, strict=True)]
    np.testing.assert_array_equal(_running_bar(so_far, later), slow)


def test_a_call_is_kept_only_for_as_many_peaks_as_are_still_to_come():
    kept = kept_values(sure(100 * curve(17), (90, 80), (50, 150, 50, 160, 50)))
    assert kept[0] > 0.8 > kept[1] > 0.4
    assert not kept[2:].any()


def test_the_last_call_needs_a_better_chance_than_a_spare_one():
    rng = np.random.default_rng(0)
    today_kw, later_kw = rng.normal(105, 2, (1000, 1)) * curve(17), rng.normal(100, 4, (1000, 20))
    outlook = peak_outlook(PeriodDraws(np.zeros((1000, 1)), today_kw, later_kw, 0.02, 100, True))
    assert outlook.needed(0) > outlook.needed(1) > outlook.needed(3) > outlook.needed(20) == CALL_COST
    assert (outlook.calls(1), outlook.calls(6)) == (False, True)


@pytest.mark.parametrize(
    ("hour", "allowed", "firsts", "value"),
    [
        (7, range(24), (5, 6), 1),
        (17, range(24), (15, 16), 1),
        (17, range(17, 23), (17,), 1),
        (7, range(14, 20), (14,), 0),
    ],
)
def test_the_window_holds_the_peak_if_the_contract_lets_it(hour, allowed, firsts, value):
    outlook = peak_outlook(sure(100 * curve(hour)), 4, allowed)
    assert outlook.first in firsts
    assert (outlook.chance, outlook.value) == (1, value)


@pytest.mark.parametrize(("kw", "width"), list(itertools.product([1, 8, 30], [0.5, 2.5])))
def test_a_call_lowers_the_peak_as_far_as_any_window_and_size_could(kw, width):
    load_kw, shed = 100 * curve(17, width), Shed(kw, snapback=(1.5, 0.5))
    outlook = peak_outlook(sure(load_kw), shed=shed)
    after_kw = load_kw - (outlook.kw or kw) / kw * shed.by_hour(outlook.first, outlook.stop)

    def peak_kw(first, held_kw):
        own = load_kw.copy()
        own[first : first + 4] -= held_kw
        own[first + 4 : first + 6] += held_kw * np.array([1.5, 0.5])
        return own.max()

    best_kw = min(peak_kw(first, held_kw) for first in range(19) for held_kw in np.linspace(0, kw, 200))
    assert 100 - after_kw.max() >= 0.7 * (100 - best_kw) > 0


def test_no_call_is_made_if_every_snapback_would_make_a_new_peak():
    outlook = peak_outlook(sure(100 * curve(17, 0.01)), shed=Shed(10))
    assert outlook.chance == 1
    assert not outlook.calls(6)


def test_a_bias_is_learnt_hour_by_hour_and_by_weekday():
    rng = np.random.default_rng(0)
    actual = np.log(curve(17)) + rng.normal(0, 0.05, (730, 1))
    habit = 0.05 * np.sin(HOURS / 4) - 0.06 + 0.04 * (np.arange(730) % 7 == 5)[:, None]
    forecast, seen = actual + habit + rng.normal(0, 0.003, (730, 24)), actual.copy()
    seen[-2:] = np.nan
    assert np.abs(forecast_errors(forecast, seen, 2).expected - actual)[-7:].max() < 0.02


def test_the_chances_of_a_period_add_up_to_about_its_billed_peaks():
    rng, total = np.random.default_rng(0), 0
    actual_kw = 100 * curve(17) * np.exp(rng.normal(0, 0.05, (900, 1)))
    forecast_kw = actual_kw * np.exp(rng.normal(0, 0.02, (900, 1)))
    for day in range(780, 900):
        seen_kw = np.vstack([actual_kw[: day - 1], np.full((2, 24), np.nan)])
        draws = draw_period(
            LoadHistory(forecast_kw[: day + 1], seen_kw, day % 7), np.arange(20) - day % 20, 3
        )
        total += peak_outlook(draws).chance
    assert total == pytest.approx(6 * 3, rel=0.2)


def test_foresight_lowers_each_billed_day_and_bills_one_hour_a_day():
    load_kw = np.array([90, 100, np.nan, 98])[:, None] * curve(17)
    assert billed_hours(load_kw, 4) == [(1, 17), (3, 17), (0, 17)]
    assert billed_kw(with_foresight(load_kw, 1, 4, range(24), Shed(3)), 1) == 98
    assert billed_kw(with_foresight(load_kw, 2, 4, range(24), Shed(3)), 1) == 97
