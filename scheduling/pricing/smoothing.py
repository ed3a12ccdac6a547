"""Maximise a lower bound L in which each home takes its best choice, by softening that choice and cooling."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from scheduling.pricing.newton import Point, ascend
from scheduling.problem import Floats, Integers

COOLING = 4.0
ROUNDS = 40
STEPS_PER_ROUND = 15


@dataclass(frozen=True)
class Relaxation(Point):
    """The softened L at `prices`: those of the hours with a penalty, then the toll if there is one.

    hourly: (tau,) prices.  bound: L itself.  enrolled: the expected number of homes.
    loss: what the homes give up by not always taking their best entry.
    picks: (N,) an entry drawn for each home by its chances.
    margins: (N,) how far each home's best choice is ahead of its second.
    drift: the derivative of the gradient by the temperature.
    """

    hourly: Floats
    toll: float
    temperature: float
    bound: float
    enrolled: float
    loss: float
    picks: Integers
    margins: Floats
    drift: Floats


def cool(
    evaluate: Callable[[float, Floats], Relaxation],
    prices: Floats,
    temperature: float,
    cold: Callable[[Relaxation], bool],
) -> Relaxation:
    """Balance the prices at falling temperatures, warming up again wherever Newton's method fails."""
    for _ in range(ROUNDS):
        at_prices = partial(evaluate, temperature)
        point = ascend(at_prices, at_prices(prices), _balanced, STEPS_PER_ROUND)
        if not _balanced(point):
            prices, temperature = point.prices, temperature * COOLING**1.5
        elif not cold(point):
            prices, temperature = _predict(point, temperature / COOLING), temperature / COOLING
        else:
            break
    return point


def _predict(point: Relaxation, temperature: float) -> Floats:
    """The best prices at another temperature, along the tangent of their path."""
    gradient = point.gradient + point.drift * (temperature - point.temperature)
    return point.prices + replace(point, gradient=gradient).step()


def _balanced(point: Relaxation) -> bool:
    """The hours are as near to their targets as one draw of the picks would leave them anyway."""
    return bool(point.gradient @ point.step() <= max(point.temperature, 0.01 * point.loss))
