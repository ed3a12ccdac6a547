"""How closely a flat goal is held, and at what snapback, for each weight: python -m benchmarks.flat."""

import argparse
import datetime as dt
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.delivery import DAYS
from benchmarks.support.programme import FLEETS, SIMULATOR, Programme
from scheduling.delivery import Planner, hold_flat, largest_offer
from scheduling.delivery.plan import flat
from tasks.cluster import cluster, no_progress
from tasks.forecast.cube import forecast_fleet
from tasks.forecast.fit import fit_models
from tasks.inputs.day import gather_inputs
from tasks.plan.pose import pose_problem
from tasks.settings import load_settings
from tasks.settings.schema import Dask

SHARES_OF_OFFER = (0.25, 0.6, 0.9, 1.0)
WINDOW_HOURS = (3, 4)


def plans(planner: Planner, first: int, penalties: list[float]) -> Iterator[dict]:
    """Yield a row for each window, goal and weight. One more for each has no setback after the window."""
    variants = [(penalty, True) for penalty in penalties] + [(flat.SNAPBACK_PENALTY, False)]
    for hours in WINDOW_HOURS:
        window = (np.arange(24) >= first) & (np.arange(24) < first + hours)
        most_kw = largest_offer(planner, window).expected_kw
        for share, (penalty, staggered) in product(SHARES_OF_OFFER, variants):
            flat.SNAPBACK_PENALTY, kw, started = penalty, share * most_kw, time.perf_counter()
            plan = hold_flat(planner if staggered else replace(planner, allowed=window), window, kw)
            extra_kw = np.maximum(-plan.expected_kwh[first + hours :], 0)
            yield {
                "penalty": f"{penalty}" + ", window only" * (not staggered),
                "share": share,
                "worst hour's miss": np.abs(plan.expected_kwh[:24][window] / kw - 1).max(),
                "snapback peak": extra_kw.max() / kw,
                "snapback kWh": extra_kw.sum() / (kw * hours),
                "degree-hours a kWh": plan.degree_hours / (kw * hours),
                "seconds": time.perf_counter() - started,
            }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", nargs="+", choices=FLEETS, default=["tampa", "virginia", SIMULATOR])
    parser.add_argument("--homes", nargs="+", type=int, default=[30, 100, 1000])
    parser.add_argument("--penalties", nargs="+", type=float, default=[0.01, 0.03, 0.05, 0.1, 0.3])
    args, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as scratch, cluster(Dask()) as workers:
        for name, homes in product(args.fleets, args.homes):
            programme = Programme.make(name, Path(scratch) / f"{name}-{homes}", homes=homes)
            inputs = gather_inputs(load_settings(programme.configure()), dt.date.fromisoformat(DAYS[name][0]))
            fleet = forecast_fleet(inputs, fit_models(inputs, workers, no_progress), workers, no_progress)
            planner = pose_problem(inputs, fleet).planner
            rows += [row | {"homes": homes} for row in plans(planner, programme.first, args.penalties)]
    table = pd.DataFrame(rows)
    default = table[table["penalty"] == str(flat.SNAPBACK_PENALTY)]
    for part, key in ((table, "penalty"), (default, "homes"), (default, "share")):
        groups = part.drop(columns=list({"penalty", "homes", "share"} - {key})).groupby(key)
        print(groups.mean().assign(largest_miss=groups["worst hour's miss"].max()).round(3).to_string())


if __name__ == "__main__":
    main()
