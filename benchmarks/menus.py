"""The menu solver: Algorithm 2, the refined method and dispatch, each against its lower bound.

A cell is the cost, how far that is above the bound, and the processor time.

python -m benchmarks.menus sizes 1493 15000 100000
python -m benchmarks.menus dispatch 30 100 1493 100000 1000000
python -m benchmarks.menus cube STORE/runs/DATE/RUN/forecast.zarr
"""

import argparse
import resource
from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from benchmarks.support.made_up import GOALS, made_up_problem
from benchmarks.support.timing import timed
from scheduling import Contract, Plan, Problem, solve_dispatch, solve_fixed, solve_tailored, square_waves
from scheduling.paper import AUTHORS_GOAL, AUTHORS_PENALTY
from scheduling.sweep import sweep_budgets

STEP_F = 5

# Every block of 1 to 4 hours at 1 to 4 °F within a budget of 3: the default contract's 339 entries.
BLOCKS = np.array(
    [
        [offset_f / STEP_F * (start <= hour < start + length) for hour in range(24)]
        for length in range(1, 5)
        for start in range(25 - length)
        for offset_f in range(1, 5)
        if offset_f * length <= 3 * STEP_F
    ]
)


def cell(solve: Callable[[], Plan]) -> str:
    seconds, plan = timed(solve)
    return f"{plan.cost:,.2f}, +{plan.cost / plan.lower_bound - 1:.3%}, {seconds.processor:.1f} s"


def by_size(sizes: list[int]) -> None:
    print(
        "| homes | goal | 10 blocks, greedy | 10 blocks, refined | 339 blocks, refined |\n" + "|---" * 5 + "|"
    )
    methods = (square_waves(), "greedy"), (square_waves(), "refined"), (BLOCKS, "refined")
    for homes in sizes:
        for name, goal in GOALS.items():
            problem = made_up_problem(homes, goal)
            cells = [cell(partial(solve_fixed, problem, *method)) for method in methods]
            print(f"| {homes:,} | {name} | {' | '.join(cells)} |")


def dispatch(sizes: list[int]) -> None:
    print(
        "| homes | default contract | at most 10 schedules | at most a tenth of the homes |\n"
        + "|---" * 4
        + "|"
    )
    for homes in sizes:
        problem = made_up_problem(homes)
        contracts = Contract(), Contract(max_schedules=10), Contract(max_homes=homes // 10)
        cells = [cell(partial(solve_dispatch, problem, contract, step_f=STEP_F)) for contract in contracts]
        print(f"| {homes:,} | {' | '.join(cells)} |")


def on_cube(path: str) -> None:
    """A published day's forecasts under the authors' goal and penalty."""
    response = xr.open_zarr(path)["response"]
    mean, variance = (response.sel(moment=moment).to_numpy() for moment in ("mean", "variance"))
    problem = Problem.from_response(
        mean, variance, step_f=STEP_F, goal=AUTHORS_GOAL, penalty=AUTHORS_PENALTY, budget=3
    )
    dispatched = partial(solve_dispatch, problem, step_f=STEP_F, direction=np.sign(mean))
    plans = {
        "tailored, dual": partial(solve_tailored, problem, "dual"),
        "10 blocks, greedy": partial(solve_fixed, problem, square_waves(), "greedy"),
        "10 blocks, refined": partial(solve_fixed, problem, square_waves()),
        "dispatch": partial(dispatched, Contract()),
        "dispatch, at most 10 schedules": partial(dispatched, Contract(max_schedules=10)),
    }
    print(f"| plan for {problem.homes:,} homes | cost, above its bound, time |\n|---|---|")
    for name, solve in plans.items():
        print(f"| {name} | {cell(solve)} |")
    seconds, _ = timed(partial(sweep_budgets, problem))
    print(f"\nBudgets 1 to 20, tailored and fixed: {seconds.processor:.1f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parts = parser.add_subparsers(dest="part", required=True)
    for part in ("sizes", "dispatch"):
        parts.add_parser(part).add_argument("homes", type=int, nargs="+")
    parts.add_parser("cube").add_argument("path")
    arguments = parser.parse_args()
    solve_fixed(made_up_problem(100), square_waves())
    solve_tailored(made_up_problem(100), "dual")
    if arguments.part == "cube":
        on_cube(arguments.path)
    else:
        (by_size if arguments.part == "sizes" else dispatch)(arguments.homes)
    print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GiB")
