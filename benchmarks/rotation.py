"""A simulated season of 30 events, with and without rotation: python -m benchmarks.rotation.

One call in ten is cancelled. Under limits, the days are planned out of order.
"""

import argparse
import datetime as dt
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.support.programme import SIMULATOR, Programme
from tasks.cluster import cluster, no_progress
from tasks.forecast.cube import FleetForecast, forecast_fleet
from tasks.forecast.fit import fit_models
from tasks.inputs.day import DayInputs, gather_inputs
from tasks.inputs.events.event import Event
from tasks.inputs.events.season_limits import events_by_home, season_counts_on
from tasks.plan.pose import pose_problem
from tasks.plan.solve import solve_plan
from tasks.settings import load_settings
from tasks.settings.schema import Dask

EVENTS, CANCELLED = 30, 3
VARIANTS = {
    "no rotation": ["contract.rotate = false"],
    "rotation": [],
    "rotation and limits": ["contract.max_events = 15", "contract.max_consecutive_days = 3"],
}


def season(programme: Programme, days: list[tuple[DayInputs, FleetForecast]], lines: list[str]) -> dict:
    settings, events, met = load_settings(programme.configure(*lines)), [], []
    if not settings.contract.max_events:
        days = sorted(days, key=lambda day: day[0].day.date)
    for number, (inputs, fleet) in enumerate(days):
        inputs = replace(
            inputs,
            record=replace(inputs.record, settings=settings),
            season_counts=season_counts_on(inputs.day.date, events, settings.contract),
        )
        solved = solve_plan("dispatch", inputs, pose_problem(inputs, fleet))
        start = inputs.day.span.start
        events.append(
            Event(
                inputs.day,
                pd.DataFrame(
                    {
                        "premise_id": fleet.premises.index[solved.offset_f.any(axis=1)],
                        "start": start,
                        "end": start + 1,
                    }
                ),
            )
        )
        met.append(solved.dynamic_kwh[programme.window].mean() / programme.goal_kw)
        if number % 10 == 9:
            events.pop(-5)
    response = pd.concat(
        [fleet.cube["response"].sel(moment="mean").to_pandas().mean(axis=1) for _, fleet in days], axis=1
    ).mean(axis=1)
    responsive = response.index[response > response.median() / 4]
    counts = np.sort(events_by_home(events).reindex(responsive, fill_value=0))
    asked = pd.DataFrame({event.day.date: pd.Series(True, event.affected.index) for event in events}).notna()
    calendar = asked.reindex(columns=pd.date_range(min(asked), max(asked)).date, fill_value=False).T
    return {
        "events": len(events),
        "homes asked": np.mean([len(event.rows) for event in events]),
        "goal expected": np.mean(met),
        "most asked tenth": counts[-len(counts) // 10 :].mean(),
        "least asked tenth": counts[: len(counts) // 10].mean(),
        "most events": asked.sum(axis=1).max(),
        "most days in a row": (calendar.cumsum() - calendar.cumsum().where(~calendar).ffill().fillna(0)).max(
            axis=None
        ),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=400)
    parser.add_argument("--kw-a-home", type=float, default=0.09)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, cluster(Dask()) as workers:
        programme = Programme.make(SIMULATOR, Path(scratch), homes=args.homes)
        programme, days = replace(programme, goal_kw=args.kw_a_home * args.homes), []
        settings = load_settings(programme.configure())
        for back in np.random.default_rng(0).permutation(40)[: EVENTS + CANCELLED].tolist():
            inputs = gather_inputs(settings, dt.date(2025, 8, 27) - dt.timedelta(days=back))
            days.append(
                (
                    inputs,
                    forecast_fleet(inputs, fit_models(inputs, workers, no_progress), workers, no_progress),
                )
            )
        print(
            pd.DataFrame({name: season(programme, days, lines) for name, lines in VARIANTS.items()})
            .round(2)
            .to_string()
        )


if __name__ == "__main__":
    main()
