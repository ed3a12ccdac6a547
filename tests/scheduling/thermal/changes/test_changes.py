"""Simulated homes that changed, against the same homes unchanged."""

import functools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.changes import CASES, chosen, promise, with_change, with_events
from benchmarks.support.replay import SIMULATED_DAY, fit_fleet, simulated_fleet, simulated_hours
from scheduling.simulator import Change, simulate_homes
from scheduling.thermal import RECENT_HOURS, ThermalModel, forecast_homes
from scheduling.thermal.changes.absences import find_absence
from scheduling.thermal.sketch import Sketch

DAY = pd.Timestamp(SIMULATED_DAY)
CUTOFF = 24 * 108
AGE_DAYS = 6


@functools.cache
def everyone():
    times, weather = simulated_hours(110, seed=7)
    homes = simulate_homes(0, 150, weather, seed=7)
    sunshine = np.tile(weather.ghi_w_m2, (2, 1))
    return replace(simulated_fleet(times, weather, homes), ghi_w_m2=sunshine), homes


@functools.cache
def usual():
    fleet, homes = everyone()
    fleet = chosen(fleet, np.flatnonzero(homes.has_hvac & ~homes.has_solar)[:35])
    at_home = promise(fleet, DAY, AGE_DAYS).dispatched
    fleet = chosen(fleet, np.flatnonzero(at_home)[:30])
    return fleet, promise(fleet, DAY, AGE_DAYS).response.sum()


def one_home(change):
    return with_change(chosen(usual()[0], [0]), change, CUTOFF)


def forecast(fleet, model):
    conditions = fleet.conditions(fleet.station[0], CUTOFF - RECENT_HOURS, CUTOFF + 48)
    recent = fleet.kwh[:, CUTOFF - RECENT_HOURS : CUTOFF]
    return forecast_homes([model], recent, conditions, hours=24, step_f=5)


@pytest.mark.parametrize(
    "case",
    [
        "has solar",
        "got solar two months ago",
        "got solar six days ago",
        "got a car two months ago",
        "got a car six days ago",
        "lost power for all of the last day read",
        "lost power for its last ten hours",
        "dead meter for two months, repaired ten days ago",
        "empty for four weeks, back for a week",
    ],
)
def test_a_home_whose_equipment_is_the_same_is_promised_the_same(case):
    fleet, unchanged = usual()
    now = promise(with_change(fleet, CASES[case], CUTOFF), DAY, AGE_DAYS)
    assert now.response.sum() == pytest.approx(unchanged, rel=0.15)


@pytest.mark.parametrize(
    ("case", "reason"),
    [
        ("dead meter, fifth day", "dead meter"),
        ("dead meter for two months", "dead meter"),
        ("empty, tenth day", "empty home"),
        ("empty for four weeks", "empty home"),
        ("equipment off for four weeks", "stopped cooling or heating"),
    ],
)
@pytest.mark.parametrize("model_age_days", [0, 8])
def test_a_home_with_nothing_to_give_is_left_out(case, reason, model_age_days):
    fleet, unchanged = usual()
    now = promise(with_events(with_change(fleet, CASES[case], CUTOFF), CUTOFF), DAY, model_age_days)
    assert now.response.sum() < 0.1 * unchanged
    assert now.dispatched.sum() <= 2
    assert sum(reason in found for found in now.findings) >= 25


@pytest.mark.parametrize("kind", ["empty", "hvac off"])
def test_a_home_that_was_idle_at_the_fit_is_scheduled_once_it_is_back(kind):
    fleet, unchanged = usual()
    now = promise(with_change(fleet, Change(kind, -24 * 30, -24 * 3), CUTOFF), DAY, AGE_DAYS)
    assert now.dispatched.sum() >= 27
    assert now.response.sum() == pytest.approx(unchanged, rel=0.25)


def test_unchanged_homes_are_seldom_flagged_even_with_event_hours_blanked():
    fleet, unchanged = usual()
    assert promise(with_events(fleet, CUTOFF), DAY, AGE_DAYS).response.sum() == pytest.approx(
        unchanged, rel=0.05
    )
    findings = promise(with_events(everyone()[0], CUTOFF), DAY, AGE_DAYS).findings
    assert np.mean([bool(found) for found in findings]) <= 0.02


@pytest.mark.parametrize("unknown", [slice(None), slice(CUTOFF - 24 * 40, None), slice(CUTOFF - 24 * 6)])
def test_solar_homes_keep_most_of_their_response_where_sunshine_is_unknown(unknown):
    fleet, unchanged = usual()
    fleet = with_change(fleet, CASES["has solar"], CUTOFF)
    ghi_w_m2 = fleet.ghi_w_m2.copy()
    ghi_w_m2[:, unknown] = np.nan
    now = promise(replace(fleet, ghi_w_m2=ghi_w_m2), DAY, AGE_DAYS)
    assert 0.65 < now.response.sum() / unchanged < 1.15
    assert now.dispatched.sum() >= 28


def test_a_meter_that_counts_imports_only_shows_solar_and_no_outages():
    fleet, _ = usual()
    fleet = with_change(chosen(fleet, np.arange(8)), CASES["has solar"], CUTOFF)
    models = fit_fleet(replace(fleet, kwh=fleet.kwh.clip(0)), CUTOFF).values()
    assert [(model.panels.found, model.findings) for model in models] == [(True, ())] * 8


@pytest.mark.parametrize(
    ("change", "kind"),
    [
        (Change("solar", -24 * 50), "new solar"),
        (Change("car", -24 * 50), "new car"),
        (Change("empty", -24 * 40, -24 * 15), "empty home"),
        (Change("hvac off", -24 * 30), "stopped cooling or heating"),
        (Change("dead meter", -24 * 50, -24 * 20), "dead meter"),
    ],
)
def test_a_stored_model_says_what_was_found_and_since_when(change, kind):
    fitted = fit_fleet(one_home(change), CUTOFF)[0]
    model = ThermalModel.from_vector(fitted.to_vector())
    np.testing.assert_array_equal(model.to_vector(), fitted.to_vector())
    (found,) = model.findings
    assert found.kind == model.diagnostics().change == kind
    assert found.since_hours_ago == model.diagnostics().change_hours_ago
    assert found.since_hours_ago == pytest.approx(-change.start, abs=72)
    assert found.until_hours_ago == pytest.approx(-(change.stop or 0), abs=48)


@pytest.mark.parametrize(("kind", "column"), [("solar", "solar_kwh_per_day"), ("car", "car_kwh_per_day")])
def test_panels_and_cars_count_in_the_load_and_not_in_thermal(kind, column):
    plain, fleet = chosen(usual()[0], [0]), one_home(Change(kind, -24 * 50))
    added_kwh = 24 * np.nanmean((fleet.kwh - plain.kwh)[0, CUTOFF - 24 * 50 :])
    model = fit_fleet(fleet, CUTOFF)[0]
    assert getattr(model.diagnostics(), column) == pytest.approx(abs(added_kwh), rel=0.25)
    before, after = forecast(plain, fit_fleet(plain, CUTOFF)[0]), forecast(fleet, model)
    assert (after.load - before.load)[..., 0].sum() == pytest.approx(added_kwh, rel=0.25)
    assert after.thermal[..., 0].sum() == pytest.approx(before.thermal[..., 0].sum(), rel=0.25)


def test_a_lull_of_two_thirds_of_the_thermal_load_counts_only_once_it_has_lasted_over_a_week():
    usual = Sketch(np.full(RECENT_HOURS, 2.0), np.full(RECENT_HOURS, 1.5))
    noise = np.random.default_rng(0).normal(0, 0.2, RECENT_HOURS)

    def found(days, share):
        lost = share * usual.thermal_kwh * (np.arange(RECENT_HOURS, 0, -1) <= 24 * days)
        absence = find_absence(usual.expected_kwh - lost + noise, usual, 0.1, 0.2)
        return absence and (absence.kind, absence.since_hours_ago // 24, absence.until_hours_ago)

    assert found(12, 0.66) == ("stopped cooling or heating", 12, 0)
    assert (found(5, 1.0), found(12, 0.4)) == (None, None)
