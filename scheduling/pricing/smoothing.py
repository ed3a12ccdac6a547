"""Maximise a lower bound L, in which each home takes its best choice, by smoothing that choice.

A home takes each choice with a probability in proportion to exp(gain / temperature). "Cooling" lowers this
smoothing temperature step by step, and has nothing to do with the weather.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from scheduling.pricing.newton import Point, ascend
from scheduling.problem import Floats, Integers

TEMPERATURE_RATIO = 4.0
ROUNDS = 40
STEPS_PER_ROUND = 15


@dataclass(frozen=True)
class Relaxation(Point):
    """The smoothed L at `prices`: the hourly prices, then the toll if there is one.

    hourly: the price of a kWh in each hour.
    toll: the shadow price of the limit on homes, which each enrolled home's gain must beat.
    bound: L without smoothing.
    enrolled: the expected number of homes asked.
    loss: what the homes give up by not always taking their best entry.
    picks: (N,) an entry drawn for each home with those probabilities.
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


def maximise_smoothed(
    evaluate: Callable[[float, Floats], Relaxation],
    prices: Floats,
    temperature: float,
    cold: Callable[[Relaxation], bool],
) -> Relaxation:
    """Maximise the smoothed L at falling temperatures, until `cold` accepts the result.

    The temperature is raised again whenever Newton's method fails to converge.
    """
    for _ in range(ROUNDS):
        at_prices = partial(evaluate, temperature)
        point = ascend(at_prices, at_prices(prices), _balanced, STEPS_PER_ROUND)
        if not _balanced(point):
            prices, temperature = point.prices, temperature * TEMPERATURE_RATIO**1.5
        elif not cold(point):
            prices, temperature = (
                _predict(point, temperature / TEMPERATURE_RATIO),
                temperature / TEMPERATURE_RATIO,
            )
        else:
            break
    return point


def _predict(point: Relaxation, temperature: float) -> Floats:
    """Return the best prices at another temperature, extrapolated linearly from `point`."""
    gradient = point.gradient + point.drift * (temperature - point.temperature)
    return point.prices + replace(point, gradient=gradient).step()


def _balanced(point: Relaxation) -> bool:
    """Return whether the prices have converged to within the noise of one random draw of the picks."""
    return bool(point.gradient @ point.step() <= max(point.temperature, 0.01 * point.loss))
