"""The mathematics of setback: arrays in, arrays out."""

from scheduling.dispatch import Contract, DispatchPlan, solve_dispatch
from scheduling.errors import SolverFailedError, SolverUnavailableError
from scheduling.menus.entries import square_waves
from scheduling.menus.solve import solve_fixed
from scheduling.problem import Plan, Problem
from scheduling.tailored.solve import choose_solver, solve_tailored

__all__ = [
    "Contract",
    "DispatchPlan",
    "Plan",
    "Problem",
    "SolverFailedError",
    "SolverUnavailableError",
    "choose_solver",
    "solve_dispatch",
    "solve_fixed",
    "solve_tailored",
    "square_waves",
]
