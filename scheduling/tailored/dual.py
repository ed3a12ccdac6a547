"""The tailored optimum from its dual, which has one price per hour however many homes there are.

    L(lambda) = lambda.g - sum_t lambda_t^2 / (4 q_t) + sum_i min_u sum_t (q_t v_it u_t^2 - lambda_t m_it u_t)

L is concave and below the cost of every plan, so the gap between the two certifies an answer.
"""

from dataclasses import dataclass

import numpy as np

from scheduling.errors import SolverFailedError
from scheduling.pricing.newton import Point, ascend
from scheduling.problem import Floats, Plan, Problem, stake
from scheduling.tailored.homes import respond, tidy
from scheduling.threads import sum_over_homes

# An answer is accepted when its gap to the bound is within RELATIVE_GAP of the `stake`, plus ABSOLUTE_GAP of
# the no-action cost. The second term is for optima near zero.
RELATIVE_GAP = 1e-8
ABSOLUTE_GAP = 1e-13

# The strength of the proximal term. It starts too weak to touch homes with a realistic variance.
FIRST_SOFTNESS = 1e-2
LAST_SOFTNESS = 1e-10

ROUNDS = 60
STEPS_PER_ROUND = 25


@dataclass(frozen=True)
class _Response(Point):
    """L with the proximal term, at some prices.

    cost: the expected penalty of the homes' efforts.
    bound: L without the proximal term.
    imbalance: the part of the gap between the two that better prices would remove.
    """

    cost: float
    bound: float
    imbalance: float


class _Dual:
    """Evaluates L, keeping the homes' latest efforts and effort prices."""

    def __init__(self, problem: Problem, threads: int | None) -> None:
        self.problem = problem
        self.threads = threads
        # Effort cannot help in an hour with no goal or no penalty. With these stand-ins its price stays 0.
        priced = problem.penalty * problem.goal > 0
        self.goal = np.where(priced, problem.goal, 0)
        self.give = 1 / np.where(priced, 2 * problem.penalty, 1)
        self.own_curvature = np.diag(self.give)
        self.effort = np.zeros(problem.mean.shape)
        self.centre = np.zeros(problem.mean.shape)
        self.mu = np.zeros(problem.homes)
        self.stiffness = np.zeros((2, problem.hours))

    def stiffen(self, softness: float, prices: Floats) -> None:
        """Set the least curvature of a home-hour, which the proximal term makes up, to a share `softness`.

        The share is of 2 q m^2 + |lambda| m: the home's own effect on the cost, plus its worth at the prices.
        """
        self.stiffness[:] = softness * 2 * self.problem.penalty, softness * np.abs(prices)

    def __call__(self, prices: Floats) -> _Response:
        problem = self.problem

        def work(first: int, last: int) -> tuple[float, float, float, Floats, Floats]:
            rows = slice(first, last)
            homes = problem.mean[rows], problem.variance[rows], problem.budget[rows], problem.penalty
            return respond(
                *homes, prices, self.stiffness, self.centre[rows], self.mu[rows], self.effort[rows]
            )

        value, bound, risk, reduction, derivative = sum_over_homes(work, problem.homes, self.threads)
        shortfall, conceded = self.goal - reduction, self.give * prices
        gradient = shortfall - conceded
        market = float(prices @ (self.goal - conceded / 2))
        return _Response(
            prices=prices,
            value=market + value,
            gradient=gradient,
            curvature=derivative + self.own_curvature,
            cost=float(problem.penalty @ shortfall**2) + risk,
            bound=max(market + bound, 0.0),
            imbalance=float(problem.penalty @ gradient**2),
        )

    def plan(self, point: _Response, solver: str) -> Plan:
        """Return the plan for the latest efforts, which must be those evaluated at `point`."""
        tidy(self.effort, self.problem.budget)
        cost = self.problem.cost(self.effort)
        return Plan(self.effort, cost, min(point.bound, cost), solver, np.maximum(point.prices, 0))


def solve_dual(problem: Problem, threads: int | None) -> Plan:
    """Maximise L by Newton's method, inside proximal rounds that smooth homes with too little variance."""
    floor = ABSOLUTE_GAP * problem.no_action_cost

    def certified(point: _Response) -> bool:
        return point.cost - point.bound <= RELATIVE_GAP * stake(problem, point.bound) + floor

    def settled(point: _Response) -> bool:
        """Return whether the point is certified, or nearly all of its gap is due to the proximal term."""
        return point.imbalance <= 0.01 * (point.cost - point.bound) or certified(point)

    # Just above zero, every home is about to respond and Newton's first step sees them all.
    prices, softness = 1e-9 * problem.penalty * problem.goal, FIRST_SOFTNESS
    dual = _Dual(problem, threads)
    dual.stiffen(softness, np.zeros(problem.hours))
    for _ in range(ROUNDS):
        point = ascend(dual, dual(prices), settled, STEPS_PER_ROUND)
        if not settled(point):
            softness *= 10
        elif certified(point):
            return dual.plan(point, "dual")
        else:
            dual.centre, dual.effort = dual.effort, dual.centre
            softness = max(softness / 10, LAST_SOFTNESS)
        prices = point.prices
        dual.stiffen(softness, prices)
    raise SolverFailedError(
        f"the dual solver could not close the gap between its cost, {point.cost:.9g}, and its bound, "
        f'{point.bound:.9g}; try the solver "clarabel"'
    )


def polish(problem: Problem, effort: Floats, prices: Floats, solver: str) -> Plan:
    """Return the plan for another solver's (N, tau) efforts, with L at its (tau,) prices as the bound.

    An interior point method leaves efforts near 0 or 1, but never exactly there. One proximal step puts them
    there, and does not move an optimum.
    """
    dual = _Dual(problem, None)
    dual.centre = effort
    prices = np.where(dual.goal > 0, np.maximum(prices, 0), 0)
    dual.stiffen(FIRST_SOFTNESS, prices)
    return dual.plan(dual(prices), solver)
