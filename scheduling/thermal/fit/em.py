"""Expectation-maximisation (EM) for the chain, with the whole loop compiled.

Each prior's strength is in equivalent hours of data. Loads are standardised, so the priors suit any home.
"""

from dataclasses import dataclass

import numpy as np

from scheduling.thermal.conditions import Conditions, Floats, Ints
from scheduling.thermal.model.chain import (
    BUSY,
    COOLING,
    HEATING,
    LOGIT_TERMS,
    QUIET,
    STATES,
    Chain,
    transitions,
)
from scheduling.thermal.regression import solve_positive
from scheduling.threads import kernel

MAX_ITERATIONS = 60
TOLERANCE = 4e-3
"""EM stops when an iteration gains less log-likelihood than this per reading. Going on does not improve
the forecasts."""

_LEVEL_PRIOR = 3.0
_SLOPE_PRIOR = 3.0
_VARIANCE_PRIOR = 20.0
_VARIANCE_FLOOR = 0.01
_LOGIT_PRIOR = 0.5


@dataclass(frozen=True)
class ChainFit:
    chain: Chain
    iterations: int
    converged: bool


def fit_chain(load: Floats, conditions: Conditions, *, tolerance: float = TOLERANCE) -> ChainFit:
    """Fit (T,) standardised loads. Hours that are NaN are stepped over, not filled in."""
    read = np.flatnonzero(~np.isnan(load))
    span = slice(read[0], read[-1] + 1)
    load = load[span]
    chain = Chain(
        level=np.zeros((STATES, 24)),
        slope=np.zeros(STATES),
        variance=np.ones((STATES, 24)),
        logits=2 * np.eye(STATES - 1, LOGIT_TERMS, 1) - np.eye(1, LOGIT_TERMS),
    )
    iterations, converged = _run(
        load,
        conditions.clock_hour[span],
        conditions.warmth[span],
        conditions.cells.of_hour[span],
        conditions.cells.drivers,
        _first_guess(load, conditions.felt_f[span]),
        chain.level,
        chain.slope,
        chain.variance,
        chain.logits,
        tolerance * read.size,
    )
    return ChainFit(chain, iterations, converged)


def _first_guess(load: Floats, felt_f: Floats) -> Floats:
    """Return (T, 4) initial state probabilities, so that the first M-step regresses on hot and cold hours."""
    low, high = np.nanquantile(load, [0.3, 0.6])
    guess = np.empty((load.size, STATES))
    guess[:, COOLING] = (load > low) * np.clip((felt_f - 64) / 16, 0.02, 0.9)
    guess[:, HEATING] = (load > low) * np.clip((60 - felt_f) / 16, 0.02, 0.9)
    rest = 1 - guess[:, COOLING] - guess[:, HEATING]
    guess[:, BUSY] = rest * (load > high)
    guess[:, QUIET] = rest * (load <= high)
    return guess


@kernel
def _run(
    load: Floats,
    hour: Ints,
    warmth: Floats,
    cell: Ints,
    drivers: Floats,
    posterior: Floats,
    level: Floats,
    slope: Floats,
    variance: Floats,
    logits: Floats,
    tolerance: float,
) -> tuple[int, bool]:
    """Update the parameters in place; return the iterations taken and whether they sufficed."""
    previous = -np.inf
    for iteration in range(1, MAX_ITERATIONS + 1):
        update_emissions(load, hour, warmth, posterior, level, slope, variance)
        steps = transitions(logits, drivers)
        density = densities(load, hour, warmth, level, slope, variance)
        fit, moves = forward_backward(density, steps, cell, posterior)
        update_logits(moves, steps, drivers, logits)
        if abs(fit - previous) < tolerance:
            return iteration, True
        previous = fit
    return MAX_ITERATIONS, False


@kernel
def densities(
    load: Floats, hour: Ints, warmth: Floats, level: Floats, slope: Floats, variance: Floats
) -> Floats:
    """Return the (T, 4) density of each reading in each state, or 1 where the reading is missing."""
    precision, height = np.empty((STATES, 24)), np.empty((STATES, 24))
    for k in range(STATES):
        for h in range(24):
            precision[k, h] = 1 / variance[k, h]
            height[k, h] = np.sqrt(precision[k, h] / (2 * np.pi))
    density = np.empty((load.size, STATES))
    for t in range(load.size):
        h = hour[t]
        for k in range(STATES):
            error = load[t] - level[k, h] - slope[k] * warmth[t]
            # The cap keeps a reading that no state explains from zeroing the likelihood.
            surprise = min(0.5 * error * error * precision[k, h], 300.0)
            density[t, k] = 1.0 if np.isnan(load[t]) else height[k, h] * np.exp(-surprise)
    return density


@kernel
def forward_backward(density: Floats, steps: Floats, cell: Ints, posterior: Floats) -> tuple[float, Floats]:
    """Fill `posterior` (T, 4); return the log-likelihood and (cells, 4, 4) expected moves between states."""
    hours = cell.size
    rescale = np.empty(hours)
    log_likelihood, product = 0.0, 1.0
    for t in range(hours):
        c, total = cell[t], 0.0
        for j in range(STATES):
            chance = 0.0
            for i in range(STATES):
                chance += (posterior[t - 1, i] if t else 1 / STATES) * steps[c, i, j]
            posterior[t, j] = chance * density[t, j]
            total += posterior[t, j]
        rescale[t] = 1 / total
        for j in range(STATES):
            posterior[t, j] *= rescale[t]
        # Taking a logarithm every hour would be a large part of this loop's time, so they are batched.
        product *= total
        if not 1e-100 < product < 1e100:
            log_likelihood, product = log_likelihood + np.log(product), 1.0

    moves = np.zeros((steps.shape[0], STATES, STATES))
    future, ahead = np.empty(STATES), np.empty(STATES)
    for i in range(STATES):
        future[i] = 1.0
    for t in range(hours - 1, 0, -1):
        c = cell[t]
        for j in range(STATES):
            ahead[j] = future[j] * density[t, j] * rescale[t]
        for i in range(STATES):
            total, leaving = 0.0, posterior[t - 1, i]
            for j in range(STATES):
                onward = steps[c, i, j] * ahead[j]
                moves[c, i, j] += leaving * onward
                total += onward
            future[i] = total
            posterior[t - 1, i] *= total
    return log_likelihood + np.log(product), moves


@kernel
def update_emissions(
    load: Floats,
    hour: Ints,
    warmth: Floats,
    posterior: Floats,
    level: Floats,
    slope: Floats,
    variance: Floats,
) -> None:
    """Regress load (y) on warmth (x) in each state, the hourly levels shrunk toward the state's own mean."""
    sums = np.zeros((24, 6, STATES))
    for t in range(load.size):
        if not np.isnan(load[t]):
            h, x, y = hour[t], warmth[t], load[t]
            for k in range(STATES):
                w = posterior[t, k]
                sums[h, 0, k] += w
                sums[h, 1, k] += w * x
                sums[h, 2, k] += w * y
                sums[h, 3, k] += w * x * x
                sums[h, 4, k] += w * x * y
                sums[h, 5, k] += w * y * y
    for k in range(STATES):
        # Eliminating the 24 hourly departures leaves two equations, in the state's mean and slope.
        n, sx, sy, sxx, sxy = 1e-9, 0.0, 0.0, _SLOPE_PRIOR, 0.0
        for h in range(24):
            w, wx, wy = sums[h, 0, k], sums[h, 1, k], sums[h, 2, k]
            shrink = 1 / (w + _LEVEL_PRIOR)
            n += w - w * w * shrink
            sx += wx - w * wx * shrink
            sy += wy - w * wy * shrink
            sxx += sums[h, 3, k] - wx * wx * shrink
            sxy += sums[h, 4, k] - wx * wy * shrink
        a = (sxy - sx * sy / n) / (sxx - sx * sx / n)
        slope[k] = a = a if (k == COOLING and a > 0) or (k == HEATING and a < 0) else 0.0
        mean = (sy - a * sx) / n

        squares = count = 1.0
        for h in range(24):
            w, rest = sums[h, 0, k], sums[h, 2, k] - a * sums[h, 1, k]
            level[k, h] = b = (rest + _LEVEL_PRIOR * mean) / (w + _LEVEL_PRIOR)
            variance[k, h] = (
                sums[h, 5, k] - a * (2 * sums[h, 4, k] - a * sums[h, 3, k]) - b * (2 * rest - b * w)
            )
            squares += variance[k, h]
            count += w
        for h in range(24):
            pooled = (variance[k, h] + _VARIANCE_PRIOR * squares / count) / (sums[h, 0, k] + _VARIANCE_PRIOR)
            variance[k, h] = max(pooled, _VARIANCE_FLOOR)


@kernel
def update_logits(moves: Floats, steps: Floats, drivers: Floats, logits: Floats) -> None:
    """Take one Newton step on `logits`, in place, from the expected `moves` and current probabilities."""
    size = (STATES - 1) * LOGIT_TERMS
    gradient, curvature = np.zeros(size), np.zeros((size, size))
    leaving = np.zeros(STATES)
    for c in range(moves.shape[0]):
        visits = 0.0
        for i in range(STATES):
            leaving[i] = 0.0
            for j in range(STATES):
                leaving[i] += moves[c, i, j]
            visits += leaving[i]
        if visits == 0:
            continue
        for j in range(1, STATES):
            row, surplus = (j - 1) * LOGIT_TERMS, 0.0
            for i in range(STATES):
                extra = moves[c, i, j] - leaving[i] * steps[c, i, j]
                gradient[row + i] += extra
                surplus += extra
            for d in range(LOGIT_TERMS - STATES):
                gradient[row + STATES + d] += surplus * drivers[c, d]
            for k in range(1, j + 1):
                column, total = (k - 1) * LOGIT_TERMS, 0.0
                for i in range(STATES):
                    bend = leaving[i] * steps[c, i, j] * ((j == k) - steps[c, i, k])
                    total += bend
                    curvature[row + i, column + i] += bend
                    for d in range(LOGIT_TERMS - STATES):
                        curvature[row + i, column + STATES + d] += bend * drivers[c, d]
                        curvature[row + STATES + d, column + i] += bend * drivers[c, d]
                for d in range(LOGIT_TERMS - STATES):
                    scaled = total * drivers[c, d]
                    for e in range(LOGIT_TERMS - STATES):
                        curvature[row + STATES + d, column + STATES + e] += scaled * drivers[c, e]
    for p in range(size):
        gradient[p] -= _LOGIT_PRIOR * logits[p // LOGIT_TERMS, p % LOGIT_TERMS]
        curvature[p, p] += _LOGIT_PRIOR
    step = solve_positive(curvature, gradient)
    # Newton overshoots where a chance is near 0 or 1, so no coefficient moves by more than 1 at a time.
    longest = 1.0
    for p in range(size):
        longest = max(longest, abs(step[p]))
    for p in range(size):
        logits[p // LOGIT_TERMS, p % LOGIT_TERMS] += step[p] / longest
