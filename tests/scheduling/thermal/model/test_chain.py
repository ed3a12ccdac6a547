import itertools

import numpy as np
import pytest
from scipy.stats import norm

from scheduling.thermal.fit import em
from scheduling.thermal.model.chain import outlook, state_means, transitions
from tests.scheduling.thermal.made_up import known_chain, sample_paths, slow_transitions, weather


def test_transitions_are_a_multinomial_logit():
    logits, drivers = np.random.default_rng(0).normal(size=(3, 11)), weather(3).drivers
    np.testing.assert_allclose(transitions(logits, drivers), slow_transitions(logits, drivers))


def test_forward_backward_agrees_with_a_sum_over_every_path():
    chain, conditions, hours = known_chain(), weather(1), 6
    load = np.array([-1.0, 0.3, np.nan, 1.2, -0.1, 0.9])
    hour, warmth = conditions.clock_hour[:hours], conditions.warmth[:hours]
    steps = slow_transitions(chain.logits, conditions.drivers[:hours])
    density = norm.pdf(load[:, None], state_means(chain, conditions)[:hours], np.sqrt(chain.variance.T[hour]))
    density[np.isnan(load)] = 1

    total, posterior, moves = 0.0, np.zeros((hours, 4)), np.zeros((hours, 4, 4))
    t = np.arange(hours)
    for path in map(np.array, itertools.product(range(4), repeat=hours)):
        chance = (
            steps[0, :, path[0]].mean() * steps[t[1:], path[:-1], path[1:]].prod() * density[t, path].prod()
        )
        total += chance
        posterior[t, path] += chance
        moves[t[1:], path[:-1], path[1:]] += chance

    fast_density = em.densities(load, hour, warmth, chain.level, chain.slope, chain.variance)
    fast_posterior = np.empty((hours, 4))
    log_likelihood, fast_moves = em.forward_backward(fast_density, steps, t, fast_posterior)
    assert log_likelihood == pytest.approx(np.log(total))
    np.testing.assert_allclose(fast_posterior, posterior / total, atol=1e-12)
    np.testing.assert_allclose(fast_moves, moves / total, atol=1e-12)


def test_newton_steps_find_the_logit_that_made_the_moves():
    truth, drivers = known_chain().logits, weather(20, mean_f=62, swing_f=12).drivers
    moves, logits = 1e4 * slow_transitions(truth, drivers), np.zeros((3, 11))
    for _ in range(12):
        em.update_logits(moves, transitions(logits, drivers), drivers, logits)
    np.testing.assert_allclose(logits, truth, atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_em_recovers_known_parameters_through_gaps(seed):
    truth, conditions = known_chain(), weather(730, mean_f=62, swing_f=16, seed=seed)
    load = sample_paths(truth, conditions, 1, seed)[1][0]
    load[np.random.default_rng(seed).random(load.size) < 0.05] = np.nan
    load[3000:3500] = np.nan

    fit = em.fit_chain(load, conditions, tolerance=1e-5)
    assert fit.converged
    np.testing.assert_allclose(fit.chain.slope, truth.slope, atol=0.02)
    np.testing.assert_allclose(fit.chain.level, truth.level, atol=0.12)
    np.testing.assert_allclose(fit.chain.variance.mean(axis=1), truth.variance[:, 0], rtol=0.1)
    np.testing.assert_allclose(fit.chain.logits[:, 4:], truth.logits[:, 4:], atol=0.15)
    fitted, true = (slow_transitions(chain.logits, conditions.drivers) for chain in (fit.chain, truth))
    left = outlook(truth, conditions).occupancy[:-1, :, None]
    assert (left * np.abs(fitted - true)[1:]).sum(axis=1).mean() < 0.015


def test_a_fit_that_runs_out_of_iterations_says_so():
    conditions = weather(20)
    fit = em.fit_chain(sample_paths(known_chain(), conditions, 1)[1][0], conditions, tolerance=0.0)
    assert (fit.converged, fit.iterations) == (False, em.MAX_ITERATIONS)


def test_the_outlook_agrees_with_sampled_paths():
    chain, conditions = known_chain(), weather(3, mean_f=65, swing_f=14)
    states, loads = sample_paths(chain, conditions, 40_000)
    expected = outlook(chain, conditions)
    np.testing.assert_allclose(
        expected.occupancy, (states[..., None] == np.arange(4)).mean(axis=0), atol=0.012
    )
    np.testing.assert_allclose(expected.mean, loads.mean(axis=0), atol=0.02)
    np.testing.assert_allclose(expected.variance, loads.var(axis=0), rtol=0.05)
