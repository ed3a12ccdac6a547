"""The paper's Algorithm 1: the tailored problem as a quadratic programme, for a general solver."""

import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from cvxpy.atoms.sum_squares import sum_squares
from numpy.typing import NDArray
from scipy import sparse

from scheduling.errors import SolverFailedError
from scheduling.problem import Floats, Plan, Problem
from scheduling.tailored.dual import polish

OPTIONS: dict[str, dict[str, object]] = {
    "clarabel": {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10},
    # If MOSEK cannot reach so tight a gap, it may call a good answer "unknown". The dual bound judges it.
    "mosek": {"mosek_params": {"MSK_DPAR_INTPNT_CO_TOL_REL_GAP": 1e-10}, "accept_unknown": True},
}

# Solvers' tolerances are absolute for small costs, so every problem is scaled to this no-action cost.
SCALED_NO_ACTION_COST = 1000.0

# An answer is refused if its gap to the bound exceeds these shares of its cost and the no-action cost,
# summed.
RELATIVE_GAP = 1e-4
ABSOLUTE_GAP = 1e-7


@dataclass(frozen=True)
class Programme:
    """The QP in scaled units.

    The efforts of the (N, tau) `useful` home-hours are `ceiling * share`, and the prices are `to_prices`
    times the multipliers of `balance`.
    """

    qp: cp.Problem
    useful: NDArray[np.bool_]
    ceiling: Floats
    share: cp.Variable
    balance: cp.Constraint
    to_prices: Floats


def formulate(problem: Problem) -> Programme:
    """Build the QP, with the hourly mismatches as variables.

    That makes the Hessian diagonal, so the paper's dense H is never formed.
    """
    useful = _useful(problem)
    home, hour = np.nonzero(useful)
    mean, variance, column = problem.mean[useful], problem.variance[useful], np.arange(len(home))
    # Even alone, a home would not be asked for more than g m / (m^2 + v). Twice that cuts off nothing,
    # and keeps the variables near 1 when the goal is tiny or the variance huge.
    ceiling = np.minimum(2 * problem.goal[hour] / (mean + variance / mean), 1)
    budget = np.minimum(problem.budget, 2 * np.bincount(home, ceiling, problem.homes))
    scale = SCALED_NO_ACTION_COST / problem.no_action_cost
    weight = np.sqrt(scale * problem.penalty)
    shed = sparse.csr_array((weight[hour] * mean * ceiling, (hour, column)), (problem.hours, len(home)))
    spent = sparse.csr_array((ceiling / budget[home], (home, column)), (problem.homes, len(home)))
    risk = (weight[hour] * ceiling) ** 2 * variance

    share, mismatch = cp.Variable(len(home)), cp.Variable(problem.hours)
    balance = weight * problem.goal - shed @ share == mismatch
    cost = sum_squares(mismatch) + risk @ share**2
    qp = cp.Problem(cp.Minimize(cost), [balance, share >= 0, share <= 1, spent @ share <= 1])
    return Programme(qp, useful, ceiling, share, balance, weight / scale)


def solve_qp(problem: Problem, solver: str) -> Plan:
    """Solve with "mosek" or "clarabel", and certify the answer with the dual bound."""
    effort = np.zeros(problem.mean.shape)
    if not _useful(problem).any():
        cost = problem.no_action_cost
        return Plan(effort, cost, cost, solver, 2 * problem.penalty * problem.goal)

    programme = formulate(problem)
    try:
        with warnings.catch_warnings():
            # The bound below judges the answer, whatever the solver thinks of it.
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            programme.qp.solve(solver=solver.upper(), **OPTIONS[solver])
    except Exception as error:  # cvxpy lets MOSEK's own errors through, such as a licence that has lapsed
        cause = getattr(error, "errno", None) or type(error).__name__
        raise SolverFailedError(f'{solver} failed ({cause}); try the solver "dual"') from error
    if programme.share.value is None or programme.balance.dual_value is None:
        raise SolverFailedError(f'{solver} ended as {programme.qp.status}; try the solver "dual"')

    effort[programme.useful] = programme.ceiling * np.clip(programme.share.value, 0, 1)
    plan = polish(problem, effort, programme.to_prices * programme.balance.dual_value, solver)
    if not plan.cost - plan.lower_bound <= RELATIVE_GAP * plan.cost + ABSOLUTE_GAP * problem.no_action_cost:
        raise SolverFailedError(
            f"{solver} stopped at a cost of {plan.cost:.9g}, above its bound of {plan.lower_bound:.9g}; "
            'try the solver "dual"'
        )
    return plan


def _useful(problem: Problem) -> NDArray[np.bool_]:
    """Return an (N, tau) mask of where effort is allowed and could lower the cost."""
    return (problem.mean > 0) & (problem.penalty * problem.goal > 0) & (problem.budget > 0)[:, None]
