"""How much each reading and each event counts in what is learnt."""

import numpy as np
import pytest

from scheduling.delivery import PRIOR, deliver, learn
from scheduling.delivery.measurement.calibration import _evidence, _odd
from scheduling.delivery.measurement.observed import DRIVER_MEAN, DRIVER_SD
from scheduling.delivery.plan.choices import OWN_RELATIVE_SD
from scheduling.delivery.promise_band import HOURLY_MODEL_SD
from tests.scheduling.delivery.measurement.test_events import WINDOW, event


def test_the_evidence_is_that_of_generalised_least_squares_on_the_homes_that_were_read():
    observed, _, saved = event(0, 40)
    rng = np.random.default_rng(0)
    observed.kwh[rng.random(saved.shape) < 0.1] = np.nan
    slopes = saved[..., None] * rng.normal(size=(*saved.shape, 3))
    information, score = 0, 0
    for hour in np.flatnonzero(observed.affected.any(axis=0)):
        read = ~np.isnan(observed.kwh[:, hour])
        drivers, expected, x = observed.drivers(hour)[read], saved[read, hour], slopes[read, hour]
        own = observed.variance[read, hour] + (OWN_RELATIVE_SD * expected) ** 2
        covariance = (
            np.diag(4 / 3 * (own + np.median(own)))
            + drivers @ np.diag(DRIVER_SD**2) @ drivers.T
            + HOURLY_MODEL_SD**2 * np.outer(expected, expected)
        )
        left = (observed.load - observed.kwh)[read, hour] - expected - drivers @ DRIVER_MEAN
        information += x.T @ np.linalg.solve(covariance, x)
        score += x.T @ np.linalg.solve(covariance, left)
    found = _evidence(observed, saved, slopes)
    np.testing.assert_allclose(found[0], information, rtol=1e-6)
    np.testing.assert_allclose(found[1], score, rtol=1e-6)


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
