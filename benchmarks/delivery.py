"""Plans with no event learnt, played on the referee and the simulator: python -m benchmarks.delivery."""

import argparse
import datetime as dt
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.support.programme import FLEETS, HOMES, SIMULATOR, Programme
from scheduling.paper import AUTHORS_GOAL, AUTHORS_PENALTY
from tasks.cluster import Cluster, cluster, no_progress
from tasks.forecast.cube import forecast_fleet
from tasks.forecast.fit import fit_models
from tasks.inputs.day import gather_inputs
from tasks.plan.cohorts import find_cohorts
from tasks.plan.pose import pose_problem
from tasks.plan.solve import solve_plan
from tasks.publish.exports import write_exports
from tasks.settings import load_settings
from tasks.settings.schema import Dask
from tasks.studies.simulation import PAPER_HOMES

# No constant was chosen on these days.
_SUMMER = ["2018-07-31", "2018-08-02", "2018-08-09", "2018-08-21", "2018-08-24"]
_WINTER = ["2018-12-05", "2018-12-07", "2018-12-11", "2018-12-14", "2018-12-20"]
DAYS = {
    "austin": _SUMMER,
    "tampa": _SUMMER,
    "virginia": _WINTER,
    "colorado": ["2018-12-04", *_WINTER[1:]],
    SIMULATOR: ["2025-08-12", "2025-08-14", "2025-08-19", "2025-08-21", "2025-08-25"],
}
VARIANTS = {
    "default": [],
    "pre-conditioning": ["contract.precondition_f = 2"],
    "12 schedules": ["contract.max_schedules = 12"],
    "steady": ['response.model = "steady"'],
    "authors": [
        f"goal.kwh = {(AUTHORS_GOAL * HOMES / PAPER_HOMES).tolist()}",
        f"goal.penalty = {AUTHORS_PENALTY.tolist()}",
    ],
}


def first_plans(programme: Programme, date: dt.date, variants: list[str], workers: Cluster) -> list[dict]:
    inputs = gather_inputs(load_settings(programme.configure()), date)
    fleet, rows = forecast_fleet(inputs, fit_models(inputs, workers, no_progress), workers, no_progress), []
    for variant in variants:
        settings = load_settings(programme.configure(*VARIANTS[variant], goal=variant != "authors"))
        varied = replace(
            inputs,
            record=replace(inputs.record, settings=settings),
            goal_kwh=np.array(settings.goal.kwh),
            penalty=np.array(settings.goal.penalty),
        )
        posed = pose_problem(varied, fleet)
        solved = solve_plan("dispatch", varied, posed)
        with tempfile.TemporaryDirectory() as run:
            write_exports(
                find_cohorts(solved.offset_f, fleet.premises.index, inputs.day),
                settings.contract,
                Path(run),
                settings.openadr,
            )
            truth = programme.play({"path": run, "date": str(date)}, meters=False).sum().to_numpy()
        wanted = posed.goal.kwh > 0
        low, high = (
            getattr(solved.plan, name, np.full(len(truth), np.nan)) for name in ("low_kwh", "high_kwh")
        )
        rows.append(
            {
                "fleet": programme.name,
                "variant": variant,
                "date": date,
                "asked": solved.plan.enrolled,
                "degree-hours": np.abs(solved.offset_f).sum(),
                "low": low[wanted].sum(),
                "true": truth[wanted].sum(),
                "high": high[wanted].sum(),
                "cost share": posed.goal.cost(truth) / posed.goal.no_action_cost,
                "from the window on": " ".join(f"{kwh:.0f}" for kwh in truth[programme.first :][:7]),
            }
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", nargs="+", choices=FLEETS, default=["tampa", "virginia", SIMULATOR])
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=["default"])
    parser.add_argument("--weather", type=Path, help="an .epw file for austin")
    parser.add_argument("--days", type=int, default=5)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, cluster(Dask()) as workers:
        for name in args.fleets:
            programme = Programme.make(name, Path(scratch) / name, args.weather)
            dates = map(dt.date.fromisoformat, DAYS[name][: args.days])
            table = pd.DataFrame(
                row for date in dates for row in first_plans(programme, date, args.variants, workers)
            )
            table["in band"] = table["true"].between(table["low"], table["high"])
            figures = {
                "cost share": ["mean", "max"],
                "in band": "sum",
                "asked": "mean",
                "degree-hours": "mean",
            }
            print(
                table.round(3).to_string(index=False),
                table.groupby("variant").agg(figures).round(3),
                sep="\n",
                flush=True,
            )


if __name__ == "__main__":
    main()
