"""Damped Newton ascent on a concave function of a few prices."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from scheduling.problem import Floats

# The line search accepts a step once the size of the slope along it has fallen to this share of the first.
SLOPE_LEFT = 0.5
LINE_TRIALS = 30


@dataclass(frozen=True)
class Point:
    """A concave function at `prices`. `curvature` is minus its Hessian, and positive definite."""

    prices: Floats
    value: float
    gradient: Floats
    curvature: Floats

    def step(self) -> Floats:
        """Return the Newton step from these prices."""
        return solve_definite(self.curvature, self.gradient)


P = TypeVar("P", bound=Point)


def solve_definite(matrix: Floats, vector: Floats) -> Floats:
    # Raising the diagonal a little keeps the matrix definite through rounding.
    matrix = matrix.copy()
    matrix.flat[:: len(matrix) + 1] *= 1 + 1e-13
    scale = matrix.diagonal() ** -0.5
    solution: Floats = scale * np.linalg.solve(matrix * scale * scale[:, None], scale * vector)
    return solution


def ascend(evaluate: Callable[[Floats], P], point: P, done: Callable[[P], bool], steps: int) -> P:
    """Climb from `point` until it is `done`, no step gains, or `steps` are used up."""
    for _ in range(steps):
        if done(point):
            break
        better = _search_line(evaluate, point, point.step(), done)
        if better is point:
            break
        point = better
    return point


def _search_line(evaluate: Callable[[Floats], P], start: P, step: Floats, done: Callable[[P], bool]) -> P:
    """Return the point after the full step or, if that overshoots, one near the maximum along it."""
    first_slope = float(start.gradient @ step)
    if not first_slope > 0:
        return start
    best, low, low_slope = start, 0.0, first_slope
    length = high = 1.0
    high_slope = high_value = 0.0
    for _ in range(LINE_TRIALS):
        trial = evaluate(start.prices + length * step)
        slope = float(trial.gradient @ step)
        level = abs(slope) <= SLOPE_LEFT * first_slope
        if done(trial) or (slope >= 0 and (level or length == 1)) or (level and trial.value >= start.value):
            return trial
        if slope > 0:
            best, low, low_slope = trial, length, slope
        else:
            high, high_slope, high_value = length, slope, trial.value
        # The two tangents meet at the top if the line has one kink, and half way if it is a parabola.
        width = high - low
        meeting = (high_value - best.value - high_slope * width) / (low_slope - high_slope)
        length = low + min(max(meeting, 0.001 * width), 0.9 * width)
    return best
