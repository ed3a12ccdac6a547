"""The hidden Markov chain of one premise, and the load it implies.

In state k at clock hour h the load is Normal with mean `level[k, h] + slope[k] * warmth` and variance
`variance[k, h]`. The next state is a multinomial logit in the present state, warmth and the clock.
"""

from dataclasses import dataclass

import numpy as np

from scheduling.thermal.conditions import HARMONICS, Conditions, Floats, Ints
from scheduling.threads import kernel

QUIET, BUSY, COOLING, HEATING = range(4)
STATES = 4
LOGIT_TERMS = STATES + 1 + HARMONICS.shape[1]


@dataclass(frozen=True)
class Chain:
    level: Floats
    """(4, 24) standardised load at 65 °F, by state and clock hour."""
    slope: Floats
    """(4,) standardised load per 10 °F: zero for quiet and busy, ≥ 0 for cooling, ≤ 0 for heating."""
    variance: Floats
    """(4, 24)."""
    logits: Floats
    """(3, 11) log-odds of entering each state against `QUIET`: 4 terms for the last state, 7 for drivers."""


@dataclass(frozen=True)
class Outlook:
    """What the chain expects over T hours from the weather and the clock alone."""

    occupancy: Floats
    """(T, 4) the chance of each state."""
    mean: Floats
    """(T,)."""
    variance: Floats
    """(T,)."""


def outlook(chain: Chain, conditions: Conditions) -> Outlook:
    """Run the chain through `conditions`, starting with all states equally likely."""
    hour, warmth = conditions.clock_hour, conditions.warmth
    return Outlook(
        *_propagate(chain.logits, chain.level, chain.slope, chain.variance, HARMONICS, hour, warmth)
    )


def state_means(chain: Chain, conditions: Conditions) -> Floats:
    """Return the (T, 4) mean standardised load in each state."""
    return chain.level.T[conditions.clock_hour] + np.outer(conditions.warmth, chain.slope)


def path_covariance(steps: Floats, occupancy: Floats, values: Floats) -> Floats:
    """Return the (H, H) covariance of `values[t, state at t]` between hours.

    `steps` holds the (H, 4, 4) transition probabilities. `occupancy` and `values` are (H, 4).
    """
    centred = values - (occupancy * values).sum(axis=1, keepdims=True)
    covariance = np.empty((len(values), len(values)))
    for first in range(len(values)):
        carried = occupancy[first] * centred[first]
        for later in range(first, len(values)):
            if later > first:
                carried = carried @ steps[later]
            covariance[first, later] = covariance[later, first] = carried @ centred[later]
    return covariance


@kernel
def transitions(logits: Floats, drivers: Floats) -> Floats:
    """Return (T, 4, 4) probabilities of moving from state i to j (last axis), for each row of `drivers`."""
    steps = np.empty((drivers.shape[0], STATES, STATES))
    # The odds factor into a part for the state left and a part for the drivers: 3 exponentials a row, not 12.
    habit, pull = np.empty((STATES, STATES)), np.empty(STATES)
    pull[QUIET] = 1.0
    for i in range(STATES):
        for j in range(STATES):
            habit[i, j] = 1.0 if j == QUIET else np.exp(logits[j - 1, i])
    for t in range(drivers.shape[0]):
        for j in range(1, STATES):
            log_odds = 0.0
            for d in range(LOGIT_TERMS - STATES):
                log_odds += logits[j - 1, STATES + d] * drivers[t, d]
            pull[j] = np.exp(min(log_odds, 200.0))
        for i in range(STATES):
            total = 0.0
            for j in range(STATES):
                total += habit[i, j] * pull[j]
            share = 1 / total
            for j in range(STATES):
                steps[t, i, j] = habit[i, j] * pull[j] * share
    return steps


@kernel
def _propagate(
    logits: Floats,
    level: Floats,
    slope: Floats,
    variance: Floats,
    harmonics: Floats,
    hour: Ints,
    warmth: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Return the (T, 4) state probabilities and the (T,) mean and variance of the load.

    It equals multiplying out `transitions`, but keeps the odds as factors for state, clock and warmth.
    """
    habit, by_clock = np.empty((STATES, STATES)), np.empty((24, STATES))
    by_warmth, pull, leaving = np.empty(STATES), np.empty(STATES), np.empty(STATES)
    for j in range(STATES):
        by_warmth[j], leaving[j] = 1.0, 1 / STATES
        for i in range(STATES):
            habit[i, j] = 1.0 if j == QUIET else np.exp(logits[j - 1, i])
        for h in range(24):
            log_odds = 0.0
            for d in range(harmonics.shape[1] if j != QUIET else 0):
                log_odds += logits[j - 1, STATES + 1 + d] * harmonics[h, d]
            by_clock[h, j] = np.exp(min(log_odds, 200.0))
    occupancy, mean, spread = np.empty((hour.size, STATES)), np.empty(hour.size), np.empty(hour.size)
    for t in range(hour.size):
        clock, expected, scatter = np.uint64(hour[t]), 0.0, 0.0
        if t == 0 or warmth[t] != warmth[t - 1]:
            for j in range(1, STATES):
                by_warmth[j] = np.exp(min(logits[j - 1, STATES] * warmth[t], 200.0))
        for j in range(STATES):
            pull[j] = by_warmth[j] * by_clock[clock, j]
        for i in range(STATES):
            total = 0.0
            for j in range(STATES):
                total += habit[i, j] * pull[j]
            leaving[i] *= 1 / total
        for j in range(STATES):
            chance = 0.0
            for i in range(STATES):
                chance += leaving[i] * habit[i, j]
            occupancy[t, j] = chance * pull[j]
            expected += chance * pull[j] * (level[j, clock] + slope[j] * warmth[t])
        for j in range(STATES):
            leaving[j] = occupancy[t, j]
            apart = level[j, clock] + slope[j] * warmth[t] - expected
            scatter += leaving[j] * (variance[j, clock] + apart * apart)
        mean[t], spread[t] = expected, scatter
    return occupancy, mean, spread
