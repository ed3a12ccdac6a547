"""How much each reading and each event counts in what is learnt."""

from dataclasses import replace

import numpy as np
import pytest

from scheduling.delivery import PRIOR, Belief, ResponseModel, deliver, learn
from scheduling.delivery.measurement import evidence
from scheduling.delivery.measurement.calibration import _odd
from scheduling.delivery.measurement.errors import DRIVER_SD, own_correlation, shared_correlation
from scheduling.delivery.measurement.reports import Reports, Status
from scheduling.delivery.promise_band import HOURLY_MODEL_SD, OWN_RELATIVE_SD
from tests.scheduling.delivery.made_up import model_with
from tests.scheduling.delivery.measurement.test_events import HEAVY, WINDOW, event, promise_error


def test_the_evidence_is_that_of_generalised_least_squares_on_cohorts_and_the_homes_left_alone(monkeypatch):
    monkeypatch.setattr(evidence, "_MOST_SDS", np.inf)
    observed, _, saved = event(0, 20)
    found = evidence.Evidence.of(observed)
    hours, asked = found.hours, observed.asked
    saved, count = saved[:, hours], len(hours)
    cohorts, rng = len(found.cohorts), np.random.default_rng(0)
    slopes = rng.normal(size=(cohorts * count, 3))

    drivers = np.stack([observed.drivers(hour)[:, :3] for hour in hours], axis=1)
    forecast = observed.variance[:, hours]
    variance = 1.2**2 * (forecast + np.median(forecast, axis=0)) / 2 + (OWN_RELATIVE_SD * saved) ** 2
    each = np.eye(len(asked))
    groups = np.vstack([found.cohorts @ each[asked], each[~asked]])
    left = groups @ ((observed.load - observed.kwh)[:, hours] - saved)
    drivers, sd = np.einsum("gi,itk->gtk", groups, drivers), np.sqrt(groups @ variance)
    covariance = np.einsum(
        "gtk,k,hsk,ts->gths", drivers, DRIVER_SD[:3] ** 2, drivers, shared_correlation(count)
    )
    covariance += np.einsum("gt,gs,gh,ts->gths", sd, sd, np.eye(len(groups)), own_correlation(count))
    covariance, expected = covariance.reshape(left.size, -1), groups @ saved
    # Each source of the model's error adds the outer product of what one standard deviation of it does.
    share, sources = np.abs(expected).sum(axis=1) / np.abs(expected).sum(), []
    for cohort in range(cohorts):
        moved = (np.eye(len(groups))[cohort] - share[cohort])[:, None] * expected
        sources += [0.25 * moved, *(0.15 * moved * hour for hour in np.eye(count))]
    shed, snapback = (found.mildness**0.5 * part(expected, 0) for part in (np.maximum, np.minimum))
    sources += [
        0.15 * snapback,
        *(own * hour for own in (HOURLY_MODEL_SD * shed, 0.2 * snapback) for hour in np.eye(count)),
    ]
    covariance += sum(np.outer(source, source) for source in sources)
    weighted = np.linalg.inv(covariance)[: len(slopes)].T @ slopes

    information, score = found.equations(saved[asked], slopes.reshape(cohorts, count, 3))
    assert 1 < cohorts < asked.sum()
    np.testing.assert_allclose(information, weighted[: len(slopes)].T @ slopes, rtol=1e-5)
    np.testing.assert_allclose(score, weighted.T @ left.ravel(), rtol=1e-5)


def test_homes_that_reported_teach_of_buildings_and_not_of_people():
    obedient, events = (
        model_with(**HEAVY.cooling.dynamics._replace(offline=1e-9, overrides=1e-9)._asdict()),
        [],
    )
    for seed in range(3):
        observed, _, saved = event(seed, truth=obedient)
        status = np.where(np.arange(400) % 2, Status.OFFLINE, Status.TOOK_PART).astype(np.int8)
        kwh = observed.kwh + saved * (status == Status.OFFLINE)[:, None]
        events.append(replace(observed, kwh=kwh, reports=Reports(status, np.full(400, np.nan))))
    prior = model_with(overrides=0.03)
    assert promise_error(learn(events, prior).model) < 0.12
    assert promise_error(learn([replace(own, reports=None) for own in events], prior).model) > 0.24


def test_days_that_differ_widen_the_band_and_days_alike_do_not():
    def day_to_day(shares):
        model = learn([event(seed, sent=share)[0] for seed, share in enumerate(shares)]).model
        return np.trace(model.cooling.day_to_day) / np.trace(PRIOR.cooling.day_to_day)

    assert day_to_day([1] * 6) < 1.2
    assert day_to_day([0.7, 1.3] * 3) > 4


def test_a_posterior_with_an_earlier_release_s_parameters_is_still_used():
    homes, offset_f = event(0, 20)[0].homes, event(0, 20)[0].offset_f
    old = Belief(PRIOR.cooling.mean[:11], PRIOR.cooling.covariance[:11, :11], np.eye(11) / 100, 2)
    assert {round(drawn.leak_factor, 4) for drawn in old.draws(10)} == {1}
    np.testing.assert_allclose(
        deliver(homes, offset_f, ResponseModel(old, old)).saved_kwh,
        deliver(homes, offset_f, model_with(drift_f=0.4)).saved_kwh,
        atol=1e-6,
    )


def test_a_home_that_is_never_read_hardly_changes_the_promise():
    whole, gap = event(0)[0], event(0)[0]
    gap.kwh[0] = np.nan
    prior, first, second = (
        deliver(whole.homes, whole.offset_f, model).saved_kwh[:, WINDOW].sum()
        for model in (PRIOR, learn([whole]).model, learn([gap]).model)
    )
    assert abs(second - first) < 0.1 * abs(prior - first)


@pytest.mark.parametrize(
    ("shares", "odd"),
    [
        ([1, 0.4], []),
        ([1, 0.25], [1]),
        ([1, 1, 0.4], [2]),
        ([1, 1, 0.5], []),
        ([1, 1, 2.3], [2]),
        # Once the furthest is set aside, the second has only one other to go by.
        ([1, 2.5, 9], [2]),
        ([1, 0.28, 0.01, 1, 1], [2, 1]),
    ],
)
def test_an_event_is_odd_by_a_limit_that_is_looser_while_it_has_fewer_than_two_others(shares, odd):
    assert list(_odd({n: (share, 0.01) for n, share in enumerate(shares)})) == odd
