"""The dual solver against general QP solvers, and at scale.

python -m benchmarks.tailored peers 1493 15000
python -m benchmarks.tailored scale 100000 1000000
"""

import argparse
import resource
import warnings
from functools import partial
from itertools import product

import cvxpy as cp

from benchmarks.support.made_up import GOALS, made_up_problem
from benchmarks.support.timing import timed
from scheduling import Problem, solve_tailored
from scheduling.tailored.qp import formulate


def peer(problem: Problem, solver: str, **options: float) -> str:
    """The product's own formulation, with the solver's default tolerances. Returns the status."""
    qp = formulate(problem).qp
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        qp.solve(solver=solver, **options)
    return str(qp.status)


def against_peers(sizes: list[int], goals: list[str]) -> None:
    """In processor time, so the dual gains nothing from its threads."""
    print("| homes | goal | dual | Clarabel | PIQP | OSQP | cost against Clarabel's |\n" + "|---" * 7 + "|")
    for homes, name in product(sizes, goals):
        problem, repeats = made_up_problem(homes, GOALS[name]), 3 if homes < 5000 else 1
        dual, plan = timed(partial(solve_tailored, problem, "dual"), 20 * repeats)
        clarabel, reference = timed(partial(solve_tailored, problem, "clarabel"), repeats)
        piqp, piqp_status = timed(partial(peer, problem, cp.PIQP), repeats)
        # Only the better of the two matters, so OSQP is stopped once it has lost to PIQP.
        osqp, osqp_status = timed(partial(peer, problem, cp.OSQP, time_limit=1.2 * piqp.wall), repeats)
        cells = [f"{homes:,}", name, f"{1000 * dual.processor:.1f} ms"]
        for seconds, status in ((clarabel, cp.OPTIMAL), (piqp, piqp_status), (osqp, osqp_status)):
            note = "" if status == cp.OPTIMAL else ", stopped"
            cells.append(f"{seconds.processor:.2f} s ({seconds.processor / dual.processor:,.0f}x{note})")
        print(f"| {' | '.join(cells)} | {plan.cost / reference.cost - 1:+.0e} |")


def at_scale(sizes: list[int], goals: list[str]) -> None:
    print("| goal | homes | wall time | processor time | certified gap |\n" + "|---" * 5 + "|")
    for name in goals:
        first = None
        for homes in sizes:
            # Small fleets are solved many times over, so that a passing disturbance weighs alike on all.
            solve = partial(certified_gap, made_up_problem(homes, GOALS[name]))
            seconds, gap = timed(solve, 2 * max(sizes) // homes)
            first = first or seconds
            wall = f"{seconds.wall:.2f} s ({seconds.wall / first.wall:.1f}x)"
            processor = f"{seconds.processor:.2f} s ({seconds.processor / first.processor:.1f}x)"
            print(f"| {name} | {homes:,} | {wall} | {processor} | {gap:.0e} |")
    print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GiB")


def certified_gap(problem: Problem) -> float:
    plan = solve_tailored(problem, "dual")
    return plan.cost / plan.lower_bound - 1


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["peers", "scale"])
    parser.add_argument("homes", type=int, nargs="+")
    parser.add_argument("--goals", nargs="+", choices=list(GOALS), default=list(GOALS))
    arguments = parser.parse_args()
    for warm_up in ("dual", "clarabel"):
        solve_tailored(made_up_problem(20), warm_up)
    (against_peers if arguments.part == "peers" else at_scale)(arguments.homes, arguments.goals)
