"""What each home does at given hourly prices: the kernels of the dual.

At prices lambda a home minimises sum_t (a_t u_t^2 / 2 - b_t u_t), with a = 2 q v and b = lambda m. So
u_t = clip((b_t - mu) / a_t, 0, 1), where mu >= 0 is the least price of effort that keeps to its budget.
"""

import numpy as np

from scheduling.problem import Floats
from scheduling.threads import finite_kernel

TINY = 1e-150

# Outer products are summed for this many homes at a time, so that the inner loop is a long one.
BATCH = 128

# An effort below this share of its home's total is treated as rounding error.
DUST = 1e-13


@finite_kernel
def _past_flat(b: Floats, w: Floats, mu: float, excess: float) -> float:
    """Return the next mu to try when every effort is 0 or 1, so that Newton's method has no slope.

    It is the mu at which the next hour to move would make up the `excess` over the budget.
    """
    nearest = 1 / TINY if excess > 0.0 else 0.0
    for t in range(len(b)):
        if excess > 0.0 and b[t] > mu:
            nearest = min(nearest, b[t] - max(1.0 - excess, 0.0) / w[t])
        elif excess < 0.0 and b[t] <= mu:
            nearest = max(nearest, b[t] - min(-excess, 1.0) / w[t])
    return nearest


@finite_kernel
def _price_effort(b: Floats, w: Floats, budget: float, mu: float, high: float) -> float:
    """Return the least mu >= 0 for which sum_t clip((b_t - mu) w_t, 0, 1) <= budget.

    The sum is piecewise linear and falls with mu, so Newton's method is used, inside a bracket. It starts
    from the guess `mu` and the upper limit `high`.
    """
    low = -1.0
    for _ in range(200):
        total = slope = 0.0
        for t in range(len(b)):
            u = (b[t] - mu) * w[t]
            total += min(max(u, 0.0), 1.0)
            slope += w[t] if (u > 0.0) & (u < 1.0) else 0.0
        excess = total - budget
        if abs(excess) <= 1e-13 * budget + 1e-15 * mu * slope or (mu == 0.0 and excess < 0.0):
            return mu
        if excess > 0.0:
            low = mu
        else:
            high = mu
        if high - low <= 1e-15 * high:
            break
        mu = max(mu + excess / slope if slope > 0.0 else _past_flat(b, w, mu, excess), 0.0)
        if not low < mu < high:
            mu = 0.5 * (max(low, 0.0) + high)
    return high


@finite_kernel
def _subtract_outer(batch: Floats, homes: int, derivative: Floats) -> None:
    """Subtract from `derivative` the outer product of each of the first `homes` columns of `batch`.

    These terms arise because a binding budget ties a home's hours together.
    """
    for t in range(len(batch)):
        for s in range(t + 1):
            product = 0.0
            for j in range(homes):
                product += batch[t, j] * batch[s, j]
            derivative[t, s] -= product
            derivative[s, t] = derivative[t, s]


@finite_kernel
def respond(
    mean: Floats,
    variance: Floats,
    budget: Floats,
    penalty: Floats,
    prices: Floats,
    stiffness: Floats,
    centre: Floats,
    mu: Floats,
    effort: Floats,
) -> tuple[float, float, float, Floats, Floats]:
    """Write each home's best schedule at these prices into `effort` (n, tau), and update the guess `mu` (n,).

    Where a is below m (stiffness[0] m + stiffness[1]), a proximal term about the efforts `centre` makes
    up the difference. Returns sums over the homes: their minima with that term, a bound on their minima
    without it, the cost of their variance, their reduction, and its derivative by the prices.
    """
    hours = len(prices)
    b, w, pull, free = np.empty(hours), np.empty(hours), np.empty(hours), np.empty(hours)
    reduction, diagonal, derivative = np.zeros(hours), np.zeros(hours), np.zeros((hours, hours))
    batch, waiting = np.empty((hours, BATCH)), 0
    value = bound = risk = 0.0
    for i in range(len(mean)):
        if budget[i] == 0.0:
            continue
        worth = 0.0
        for t in range(hours):
            m = mean[i, t]
            a = 2.0 * penalty[t] * variance[i, t]
            pull[t] = max(m * (stiffness[0, t] * m + stiffness[1, t]) - a, 0.0)
            b[t] = prices[t] * m + pull[t] * centre[i, t]
            w[t] = 1.0 / max(a + pull[t], TINY)
            worth += max(b[t], 0.0)
        # mu is stored as a share of the home's worth, so it stays a good guess when all prices move together.
        price = _price_effort(b, w, budget[i], mu[i] * worth, worth)
        mu[i] = price / max(worth, TINY)

        total = slope = 0.0
        for t in range(hours):
            u = (b[t] - price) * w[t]
            free[t] = w[t] if (u > 0.0) & (u < 1.0) else 0.0
            effort[i, t] = min(max(u, 0.0), 1.0)
            total += effort[i, t]
            slope += free[t]
        # Where w is large, mu is too coarse to meet the budget exactly, so the efforts are corrected
        # directly.
        binding = price > 0.0 and slope > 0.0
        nudge = (budget[i] - total) / slope if binding else 0.0
        bound -= price * budget[i]
        for t in range(hours):
            m = mean[i, t]
            u = min(max(effort[i, t] + nudge * free[t], 0.0), 1.0)
            effort[i, t] = u
            spread = penalty[t] * variance[i, t]
            reduction[t] += m * u
            risk += spread * u * u
            value += (spread * u - prices[t] * m) * u + 0.5 * pull[t] * (u - centre[i, t]) ** 2
            net = max(prices[t] * m - price, 0.0)
            best = min(net / max(2.0 * spread, TINY), 1.0)
            bound += (spread * best - net) * best
            free[t] *= m
            diagonal[t] += free[t] * m
        if binding:
            scale = 1.0 / np.sqrt(slope)
            for t in range(hours):
                batch[t, waiting] = free[t] * scale
            waiting += 1
            if waiting == BATCH:
                _subtract_outer(batch, waiting, derivative)
                waiting = 0
    _subtract_outer(batch, waiting, derivative)
    for t in range(hours):
        derivative[t, t] = max(derivative[t, t] + diagonal[t], 0.0)
    return value, bound, risk, reduction, derivative


@finite_kernel
def tidy(effort: Floats, budget: Floats) -> None:
    """Round efforts that are nearly 0 or 1, and scale down any whose sum could round to above the budget."""
    for i in range(len(effort)):
        dust = 0.0
        for t in range(effort.shape[1]):
            dust += DUST * effort[i, t]
        total = fractions = 0.0
        for t in range(effort.shape[1]):
            u = effort[i, t]
            u = 0.0 if u < dust else 1.0 if u > 1.0 - DUST else u
            effort[i, t] = u
            total += u
            fractions += u if u < 1.0 else 0.0
        # Only whole efforts add up without rounding.
        safe = budget[i] * (1.0 - 1e-14)
        if total > (safe if fractions > 0.0 else budget[i]):
            for t in range(effort.shape[1]):
                effort[i, t] *= safe / total
