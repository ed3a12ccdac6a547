"""Time, memory and gap of `solve_delivery`, beside the steady plan: python -m benchmarks.delivery_speed."""

import argparse
import resource
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from benchmarks.support.made_up import made_up_forecast
from benchmarks.support.timing import timed
from scheduling import Contract, Problem, solve_dispatch
from scheduling.delivery import Feeders, Homes, Planner, deliver, solve_delivery
from tasks.digest import digest

WINDOW = (np.arange(24) >= 16) & (np.arange(24) < 20)
CONTRACTS = {
    "default": Contract(),
    "pre-cooling": Contract(precondition_f=2),
    "12 schedules": Contract(max_schedules=12),
}


def terms(count: int) -> dict:
    return {"goal": 0.3 * count * WINDOW, "penalty": np.where(WINDOW, 0.2, 0.01), "budget": 3, "step_f": 5}


def dynamic(count: int, contract: Contract, threads: int | None) -> dict:
    solve_delivery(Homes.from_forecast(*made_up_forecast(50)), contract, **terms(50))  # loads the kernels
    forecast = made_up_forecast(count)

    def plan():
        homes = Homes.from_forecast(*forecast)
        return homes, solve_delivery(homes, contract, threads=threads, **terms(count))

    seconds, (homes, planned) = timed(plan)
    peak_gib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    exact = deliver(homes, planned.offset_f).saved_kwh.sum(axis=0, dtype=float)
    return {
        "seconds": seconds,
        "peak_gib": peak_gib,
        "gap": (planned.cost - planned.lower_bound) / np.array([planned.objective, planned.no_action_cost]),
        "rounding": np.abs(exact - planned.expected_kwh).max() / (0.3 * count),
        "plan": digest(planned.offset_f, planned.cost, planned.lower_bound, planned.possible_kwh),
    }


def with_feeders(count: int, feeders: int) -> str:
    """Limits from 10% under each feeder's peak to 20% over it."""
    response, thermal, temp_f = made_up_forecast(count)
    of_home, load_kw = np.arange(count) % feeders, np.zeros((feeders, 36))
    np.add.at(load_kw, of_home, thermal[:, np.arange(36) % 24] + 0.8)
    limit_kw = load_kw.max(axis=1) * np.linspace(0.9, 1.2, feeders)
    limits, wanted = Feeders(of_home, limit_kw, load_kw - limit_kw[:, None]), terms(count)

    def plan(homes, limits):
        return Planner(homes, Contract(), feeders=limits).follow(wanted["goal"], wanted["penalty"])

    homes = Homes.from_forecast(response, thermal, temp_f)
    plan(homes.take(np.arange(50)), limits._replace(of_home=of_home[:50]))
    lines = []
    for each in (None, limits):
        seconds, planned = timed(lambda each=each: plan(homes, each))
        planned_kw = load_kw.copy()
        np.subtract.at(planned_kw, of_home, planned.saved_kwh)
        worst = (planned_kw.max(axis=1) / limit_kw).max()
        met = planned.expected_kwh[:24][WINDOW].mean() / (0.3 * count)
        lines.append(
            f"{'with' if each else 'without'} limits: {seconds.wall:.1f} s, worst feeder at {worst:.1%}, "
            f"goal {met:.1%}"
        )
    return "; ".join(lines)


def steady(count: int, contract: Contract) -> float:
    def plan(response):
        problem = Problem.from_response(response, (0.5 * response) ** 2, **terms(len(response)))
        return solve_dispatch(problem, Contract(max_schedules=contract.max_schedules), step_f=5)

    response = made_up_forecast(count)[0]
    plan(response[:50])
    return timed(lambda: plan(response))[0].wall


def alone(function, *arguments):
    """In a process of its own, whose peak memory is then its own too."""
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, nargs="+", default=[1493, 15_000, 1_000_000])
    parser.add_argument("--contracts", nargs="+", choices=CONTRACTS, default=list(CONTRACTS))
    parser.add_argument("--feeders", type=int, help="instead, plan on this many feeders")
    args = parser.parse_args()
    if args.feeders:
        print(*(with_feeders(count, args.feeders) for count in args.homes), sep="\n")
        return
    print(
        "| homes | contract | wall s | processor s | times the steady plan's | peak GiB | gap / objective |",
        end="",
    )
    print(" gap / doing nothing | error of classes | same on 1 thread |")
    for count in args.homes:
        for name in args.contracts:
            found, single = (alone(dynamic, count, CONTRACTS[name], threads) for threads in (None, 1))
            processor, wall = found["seconds"]
            ratio = wall / alone(steady, count, CONTRACTS[name])
            print(
                f"| {count:,} | {name} | {wall:.1f} | {processor:.1f} | {ratio:.1f} "
                f"| {found['peak_gib']:.2f} | {found['gap'][0]:.2%} | {found['gap'][1]:.4%} "
                f"| {found['rounding']:.1%} | {'yes' if single['plan'] == found['plan'] else 'NO'} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
