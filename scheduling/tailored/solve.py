"""Choosing and running a solver for tailored schedules."""

import logging
from dataclasses import dataclass

from scheduling.errors import SolverFailedError, SolverUnavailableError
from scheduling.problem import Plan, Problem, check_count
from scheduling.tailored.dual import solve_dual

log = logging.getLogger(__name__)

SOLVERS = ("auto", "mosek", "clarabel", "dual")

# The largest fleet that "auto" gives to a general solver, which takes seconds at this size.
GENERAL_SOLVER_HOMES = 2000

# The base system solves linear problems only, and cvxpy hands ours over with quadratic cones.
_MOSEK_FEATURES = {"pts": "the base system, PTS", "pton": "the nonlinear extension, PTON"}


@dataclass(frozen=True, eq=False)
class FallbackPlan(Plan):
    """A plan that Clarabel made because MOSEK failed. `warning` says how."""

    warning: str


def solve_tailored(problem: Problem, solver: str = "auto", *, threads: int | None = None) -> Plan:
    """Return the cheapest plan when each home may be given any schedule within its budget.

    solver: "mosek", "clarabel", "dual", or "auto" (see `choose_solver`). All find the same optimum.
    threads: for "dual"; one per core by default. The plan does not depend on it.
    """
    check_count("threads", threads, least=1)
    chosen = choose_solver(solver, problem.homes)
    if chosen == "dual":
        return solve_dual(problem, threads)
    # cvxpy takes seconds to import.
    from scheduling.tailored.qp import solve_qp

    try:
        return solve_qp(problem, chosen)
    except SolverFailedError as error:
        if (solver, chosen) != ("auto", "mosek"):
            raise
        warning = f"Clarabel solved the tailored plan, because {str(error).partition(';')[0]}."
    log.warning(warning)
    return FallbackPlan(**vars(solve_qp(problem, "clarabel")), warning=warning)


def choose_solver(solver: str, homes: int) -> str:
    """Return the name of the solver that `solve_tailored` would use for this many homes.

    "auto" is MOSEK where a licence checks out, otherwise Clarabel, and "dual" above 2,000 homes.
    Under "auto", Clarabel also takes over if MOSEK then fails.
    Raises SolverUnavailableError if "mosek" is asked for and cannot run.
    """
    if solver not in SOLVERS:
        raise ValueError(f"unknown solver {solver!r}; choose one of {', '.join(SOLVERS)}")
    if solver == "mosek":
        _check_mosek()
    if solver != "auto":
        return solver
    if homes > GENERAL_SOLVER_HOMES:
        log.info("Using the dual solver: general ones are slow above %d homes", GENERAL_SOLVER_HOMES)
        return "dual"
    try:
        _check_mosek()
    except SolverUnavailableError as reason:
        log.info("Using Clarabel: MOSEK is not installed or has no licence")
        log.debug("%s", reason)
        return "clarabel"
    log.info("Using MOSEK: a licence checked out")
    return "mosek"


def _check_mosek() -> None:
    """Raise SolverUnavailableError unless MOSEK loads and its licence checks out.

    MOSEK itself is asked, because cvxpy lists it as installed with or without a licence.
    """
    otherwise = 'or choose the solver "auto", "clarabel" or "dual", which need no licence'
    try:
        import mosek
    except Exception as error:  # a damaged installation raises more than ImportError
        raise SolverUnavailableError(
            f"MOSEK is not installed, or cannot be loaded. Install setback's `mosek` extra and a licence, "
            f"{otherwise}."
        ) from error
    for feature, part in _MOSEK_FEATURES.items():
        try:
            with mosek.Env() as environment:
                environment.checkoutlicense(getattr(mosek.feature, feature))
        except Exception as error:
            cause = getattr(error, "errno", None) or type(error).__name__
            raise SolverUnavailableError(
                f"No MOSEK licence could be checked out for {part} ({cause}). Put one with PTS and PTON at "
                f"~/mosek/mosek.lic or name it in MOSEKLM_LICENSE_FILE, {otherwise}."
            ) from error
