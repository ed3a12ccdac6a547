"""Who takes part, learnt from made-up fleets whose habits are known, and what a plan makes of it."""

from dataclasses import replace

import numpy as np
import pytest

from scheduling import Contract
from scheduling.delivery import PRIOR, Planner, deliver
from scheduling.delivery.measurement.participation import Turnout, learn_participation
from scheduling.delivery.measurement.reports import Reports, Status
from scheduling.delivery.measurement.turnout import Exposure, metered_likelihood
from tests.scheduling.delivery.made_up import hot_day, model_with, window
from tests.scheduling.delivery.measurement.test_events import HOUR, WINDOW, event

HOMES = 1500
OFFSET_F = np.tile(3.0 * WINDOW, (HOMES, 1))
DEAD = np.arange(HOMES) % 5 == 0
TEMPER = np.random.default_rng(0).gamma(1.5, 1 / 1.5, HOMES)


def played(day, dead=DEAD, offline=0.06, rate=0.03, offset_f=OFFSET_F):
    rng = np.random.default_rng(day)
    gives_up = rng.random(offset_f.shape) < rate * TEMPER[: len(dead), None] * offset_f
    status = np.where(gives_up.any(axis=1), Status.OPTED_OUT, Status.TOOK_PART)
    status[dead | (rng.random(len(dead)) < offline)] = Status.OFFLINE
    return Reports(
        status.astype(np.int8), np.where(status == Status.OPTED_OUT, gives_up.argmax(axis=1), np.nan)
    )


def turnout(day, reports, compliance=1.0, metered=None):
    count = len(reports.status)
    exposure, metered = (
        Exposure.of(reports, OFFSET_F[:count]),
        np.ones((count, 6)) if metered is None else metered,
    )
    return Turnout(day, np.arange(count), np.full(count, compliance), reports.status, exposure, metered)


@pytest.mark.parametrize("compliance", [1.0, 0.7])
def test_reports_give_chances_that_hold_in_later_events(compliance):
    learnt = learn_participation([turnout(day, played(day), compliance) for day in range(5)], HOMES)
    now, rates, later = (
        learnt.now,
        learnt.prior.cooling.dynamics,
        [played(day).status for day in range(5, 25)],
    )
    reached = np.minimum(compliance * now.reach, 1) / (1 + rates.offline)
    stays = reached * (1 - 3 * rates.overrides * now.impatience) ** 4
    assert (now.dead[DEAD] > 0.9).all()
    assert (now.dead[~DEAD] > 0.5).mean() < 0.005
    assert reached.mean() == pytest.approx(np.not_equal(later, Status.OFFLINE).mean(), abs=0.015)
    for third in np.array_split(np.flatnonzero(~DEAD)[np.argsort(now.impatience[~DEAD])], 3):
        assert stays[third].mean() == pytest.approx(
            np.equal(later, Status.TOOK_PART)[:, third].mean(), abs=0.04
        )
    assert np.ptp(stays[~DEAD]) > 0.4


def test_a_mended_thermostat_is_believed_again_and_a_failed_sending_blames_nobody():
    events = [turnout(day, played(day)) for day in range(4)]
    before = learn_participation(events, HOMES)
    after = learn_participation([*events, turnout(4, played(4, offline=1))], HOMES)
    assert (after.now.dead[~DEAD] > 0.5).mean() < 0.01
    assert after.prior.cooling.dynamics.offline == pytest.approx(
        before.prior.cooling.dynamics.offline, abs=0.01
    )
    mended = np.arange(HOMES) % 50 == 0
    trials = [turnout(day, played(day, DEAD & ~mended, offline=0)) for day in (16, 29)]
    assert (learn_participation([*events, trials[0]], HOMES).now.dead[mended] < 0.5).all()
    assert (learn_participation([*events, *trials], HOMES).now.reach[mended] > 0.8).all()


def test_reports_of_the_exceptions_alone_say_nothing_of_the_fleet():
    events = []
    for day in range(4):
        status, left = played(day)
        events.append(turnout(day, Reports(np.where(status == Status.TOOK_PART, 0, status), left)))
    learnt = learn_participation(events, HOMES)
    assert learnt.prior is PRIOR
    assert learnt.stranger.reach == pytest.approx(0.94, abs=0.01)
    assert learnt.now.dead[DEAD].min() > 0.9


def test_an_opt_out_counts_from_its_hour_whenever_that_is_said_to_be():
    left = np.array([3, 16, 18, 20, np.nan])
    reports = Reports(np.full(5, Status.OPTED_OUT, np.int8), left)
    offset_f = np.tile(3.0 * WINDOW - 2 * (HOUR == 15), (5, 1))
    exposure = Exposure.of(reports, offset_f)
    assert (exposure.kept.tolist(), exposure.until.tolist()) == ([0, 0, 6, 12, 0], [3, 3, 9, 12, 12])
    assert exposure.opted_out.tolist() == [True, True, True, False, True]
    assert np.count_nonzero(reports.obeyed_f(offset_f), axis=1).tolist() == [0, 1, 3, 5, 3]


@pytest.mark.parametrize(("sent", "found"), [(1, 0.85), (0, 0)])
def test_meters_alone_show_dead_thermostats_unless_nobody_responded(sent, found):
    count, events = 400, []
    for day in range(4):
        observed = event(day, count, holdout=0, sent=0)[0]
        obeyed_f = played(day, DEAD[:count], offset_f=OFFSET_F[:count]).obeyed_f(OFFSET_F[:count])
        saved = sent * deliver(observed.homes, obeyed_f, model_with(offline=1e-9, overrides=1e-9)).saved_kwh
        metered = metered_likelihood(replace(observed, offset_f=OFFSET_F[:count], kwh=observed.kwh - saved))
        events.append(turnout(day, Reports.none(count), metered=metered))
    learnt, responds = learn_participation(events, count), observed.homes.modes[0].size > 0.03
    looks_dead = learnt.now.dead > 0.5
    assert learnt.prior is PRIOR
    assert found <= looks_dead[DEAD[:count] & responds].mean() <= found + 0.15
    assert looks_dead[~DEAD[:count]].mean() < 0.03


def test_impatient_homes_are_asked_less_deeply_where_that_sheds_more():
    impatient = np.arange(200) % 2 == 0
    homes, model = hot_day(200).with_habits(1, np.where(impatient, 4, 0.2)), model_with(overrides=0.04)
    wanted = {"goal": 1e3 * WINDOW[:24], "penalty": 1.0 * WINDOW[:24]}
    plan = Planner(homes, Contract(), budget=4, model=model).follow(**wanted)
    depth_f, asked = plan.offset_f.max(axis=1), plan.offset_f.any(axis=1)
    assert depth_f[impatient & asked].mean() < depth_f[~impatient & asked].mean() - 0.5
    deepest = deliver(homes, 4.0 * (plan.offset_f > 0), model).saved_kwh
    assert deepest[impatient][:, WINDOW].sum() < plan.saved_kwh[impatient][:, WINDOW].sum()


def test_a_home_that_is_seldom_reached_is_asked_only_on_trial():
    silent = np.arange(300) % 10 == 0
    planner = Planner(hot_day(300).with_habits(np.where(silent, 0.02, 1), 1), Contract())
    responds = silent & (planner.homes.modes[0].size > 0.03)
    asked = [
        replace(planner, on_trial=trial).follow(**window(16, 20, 60)).offset_f[responds].any(axis=1).mean()
        for trial in (False, silent)
    ]
    assert asked[0] < 0.1 < 0.9 < asked[1]
