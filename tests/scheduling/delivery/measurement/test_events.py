"""Measuring and learning, on events whose truth is made up and so known."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.support.made_up import made_up_forecast
from scheduling.delivery import PRIOR, Homes, Observed, deliver, learn, measure
from scheduling.thermal import RECENT_HOURS, FleetEvidence
from tests.scheduling.delivery.made_up import model_with

HOUR = np.arange(36)
WINDOW = (HOUR >= 16) & (HOUR < 20)
HEAVY = model_with(mass_coupling=6, air_hours=4, load_factor=0.9, overrides=0.03)


def lasting(rng, shape, keep):
    """Noise of unit variance that keeps so much of itself from hour to hour."""
    noise = rng.normal(size=shape)
    for hour in range(1, shape[-1]):
        noise[..., hour] = keep * noise[..., hour - 1] + np.sqrt(1 - keep**2) * noise[..., hour]
    return noise


def event(seed, count=400, truth=HEAVY, holdout=0.2, sent=1.0, sign=1):
    """An event, the asked homes' past errors, and what each home truly saved."""
    rng = np.random.default_rng(seed)
    response, thermal, temp_f = made_up_forecast(count)
    homes = Homes.from_forecast(sign * response, thermal, temp_f if sign > 0 else temp_f - 50)
    held_out = rng.random(count) < holdout
    start, length = rng.integers(16, 19, (count, 1)), rng.integers(1, 4, (count, 1))
    offset_f = (
        sign
        * rng.integers(1, 5, (count, 1))
        * ((start <= HOUR) & (start + length > HOUR))
        * ~held_out[:, None]
        * 1.0
    )
    thermal = thermal[:, HOUR % 24]
    load, sd = thermal + 0.8, 0.25 + 0.1 * thermal
    saved = sent * deliver(homes, offset_f, truth).saved_kwh * rng.gamma(6, 1 / 6, (count, 1))
    kwh = load * (1 + 0.07 * lasting(rng, (36,), 0.92)) + sd * lasting(rng, load.shape, 0.5) - saved

    past, past_sd = (np.tile(values[~held_out, :24], 28) for values in (load, sd))
    errors = past * 0.07 * lasting(rng, (RECENT_HOURS,), 0.92) + past_sd * lasting(rng, past.shape, 0.5)
    evidence = sum(map(FleetEvidence.of_home, errors, past, past_sd**2), FleetEvidence())
    return Observed(homes, offset_f, kwh, load, sd**2, thermal, held_out), evidence, saved


@pytest.mark.parametrize(
    ("count", "holdout", "method"), [(200, 0.25, "holdout"), (60, 0, "forecast"), (3, 0, "forecast")]
)
def test_estimates_are_unbiased_and_their_bands_hold_four_times_in_five(count, holdout, method):
    misses = []
    for seed in range(150):
        observed, evidence, saved = event(seed, count, holdout=holdout)
        measured, cohort = measure(observed, evidence), np.flatnonzero(observed.asked)[:20]
        parts = [(WINDOW, slice(None), None), (HOUR == 18, slice(None), None), (WINDOW, cohort, cohort)]
        found = [(measured.total(hours, rows), saved[homes][:, hours].sum()) for hours, homes, rows in parts]
        kwh, sd = (values[cohort[0]] for values in measured.by_home(observed.affected & WINDOW))
        misses.append(
            [(e.kwh - truth) / e.sd for e, truth in found] + [(kwh - saved[cohort[0], WINDOW].sum()) / sd]
        )
    assert measured.method == method
    np.testing.assert_allclose(np.mean(misses, axis=0), 0, atol=0.25)
    np.testing.assert_allclose((np.abs(misses) < 1.2816).mean(axis=0), 0.8, atol=0.1)


def test_cohorts_and_hours_add_up_to_the_fleet():
    measured = measure(*event(0)[:2])
    halves = np.array_split(np.flatnonzero(measured.observed.asked), 2)
    parts = [measured.total(hour == HOUR, rows).kwh for hour in range(16, 20) for rows in halves]
    assert sum(parts) == pytest.approx(measured.total(WINDOW).kwh)
    assert measured.total(HOUR < 16) == (0, 0)


def test_late_readings_widen_the_band_and_dark_ones_count_for_nothing():
    observed, evidence, _ = event(1, 1000)
    whole, kwh, found = measure(observed, evidence).total(WINDOW), observed.kwh.copy(), []
    for reading in (0.0, np.nan):
        kwh[::3, 15:] = reading
        found.append(measure(replace(observed, kwh=kwh.copy()), evidence).total(WINDOW))
    assert [each.kwh / whole.kwh for each in found] == pytest.approx([2 / 3, 1], abs=0.1)
    assert found[1].sd > 1.1 * whole.sd


def test_homes_in_a_setback_do_not_stand_in_for_those_that_snap_back():
    observed, evidence, _ = event(1, 1000)
    kwh = np.where(observed.affected & (observed.offset_f == 0), np.nan, observed.kwh)
    measured = measure(replace(observed, kwh=kwh), evidence)
    assert measured.total(HOUR == 16).kwh == measure(observed, evidence).total(HOUR == 16).kwh
    assert np.isnan(measured.total(HOUR == 19).kwh)


def promise_error(model, sign=1):
    observed, _, _ = event(99, sign=sign)
    promised, true = (
        deliver(observed.homes, observed.offset_f, m).saved_kwh.sum(axis=0) for m in (model, HEAVY)
    )
    return np.abs(promised - true)[16:23].mean() / true[WINDOW].mean()


@pytest.mark.parametrize(("sign", "mode"), [(1, 0), (-1, 1)])
def test_three_events_teach_one_mode_and_narrow_its_band(sign, mode):
    learnt = learn([event(seed, sign=sign)[0] for seed in range(3)])
    assert (learnt.used, learnt.odd, learnt.model[mode].events) == ([0, 1, 2], {}, 3)
    assert learnt.model[1 - mode] is PRIOR[1 - mode]
    assert promise_error(learnt.model, sign) < min(0.08, promise_error(PRIOR, sign) / 2)
    assert np.linalg.det(learnt.model[mode].covariance) < 1e-4 * np.linalg.det(PRIOR[mode].covariance)


@pytest.mark.parametrize("sound", [0, 1, 3])
def test_an_event_that_was_never_sent_and_an_outage_teach_nothing(sound):
    events = [event(seed)[0] for seed in range(sound)]
    outage = event(8)[0]
    outage.kwh[::2, 17:20] = 0
    learnt = learn([*events, event(7, sent=0)[0], outage])
    assert "of the usual response" in learnt.odd[sound]
    assert "lost power" in learnt.odd[sound + 1]
    np.testing.assert_array_equal(learnt.model.cooling.mean, learn(events).model.cooling.mean)


def test_a_fleet_that_always_gives_little_is_learnt_and_not_odd():
    learnt = learn([event(seed, sent=0.2)[0] for seed in range(4)])
    observed = event(99)[0]
    promised, full = (
        deliver(observed.homes, observed.offset_f, m).saved_kwh[:, WINDOW].sum()
        for m in (learnt.model, HEAVY)
    )
    assert (learnt.odd, promised / full) == ({}, pytest.approx(0.2, abs=0.07))
