"""The operator's problem, from the cube and each premise's terms."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from scheduling import Problem
from scheduling.delivery import PRIOR, Homes, ResponseModel
from scheduling.delivery.goal import Goal
from tasks.forecast.cube import FleetForecast
from tasks.inputs.day import DayInputs
from tasks.inputs.premises import held_out
from tasks.plan.beliefs import response_model, stored_beliefs
from tasks.store import Store
from tasks.store.models import Lessons
from tasks.store.runs import CUBE, PREMISES, Manifest, run_key


@dataclass(frozen=True, eq=False)
class DayProblem:
    """The operator's problem: as the paper has it, and for the buildings' real response.

    `direction` (N, tau) is the way that a setback moves the setpoint: +1, -1, or 0 without a response.
    """

    problem: Problem
    direction: NDArray[np.int8]
    terms: pd.DataFrame
    homes: Homes
    goal: Goal
    model: ResponseModel
    lessons: Lessons


def pose_problem(inputs: DayInputs, fleet: FleetForecast, lessons: Lessons | None = None) -> DayProblem:
    settings = inputs.settings
    terms = inputs.premises.terms(fleet.premises.index, settings)
    lessons = lessons or Lessons(beliefs=stored_beliefs(PRIOR))
    terms["held_out"] = held_out(fleet.premises.index, inputs.day.date, settings.contract.holdout) & (
        terms["budget"] > 0
    )
    terms.loc[terms["held_out"], "budget"] = 0.0
    problem = problem_of(fleet.cube, terms, settings.effort.step_f, inputs.goal_kwh, inputs.penalty)
    direction = np.sign(fleet.cube["response"].sel(moment="mean").to_numpy()).astype(np.int8)
    stations = fleet.premises["station_id"]
    temp_f = inputs.temp_f(stations)
    homes = homes_of(fleet.cube, temp_f, stations, terms)
    goal = Goal.of(homes, inputs.goal_kwh, inputs.penalty, settings.goal.overshoot)
    return DayProblem(problem, direction, terms, homes, goal, response_model(lessons.beliefs), lessons)


def homes_of(
    cube: xr.Dataset, temp_f: pd.DataFrame, stations: "pd.Series[str]", terms: pd.DataFrame
) -> Homes:
    """`temp_f` has a column for each of the consumers' `stations`."""
    mean = cube.sel(moment="mean")
    return Homes.from_forecast(
        mean["response"].to_numpy(),
        mean["thermal"].to_numpy(),
        temp_f.to_numpy().T[temp_f.columns.get_indexer(pd.Index(stations))],
        compliance=terms["compliance"].to_numpy(),
    )


def problem_of(
    cube: xr.Dataset, terms: pd.DataFrame, step_f: float, goal: ArrayLike, penalty: ArrayLike
) -> Problem:
    """`terms` has a budget and a compliance for each consumer of the cube."""
    return Problem.from_response(
        cube["response"].sel(moment="mean").to_numpy(),
        cube["response"].sel(moment="variance").to_numpy(),
        step_f=step_f,
        goal=goal,
        penalty=penalty,
        budget=terms["budget"].to_numpy(),
        compliance=terms["compliance"].to_numpy(),
    )


def load_problem(store: Store, manifest: Manifest) -> Problem:
    """The problem that a published run solved."""
    with tempfile.TemporaryDirectory(prefix="setback-") as scratch:
        folder = Path(scratch)
        store.download(run_key(manifest.date, manifest.run_id), (CUBE, PREMISES), folder)
        with xr.open_zarr(folder / CUBE, chunks=None) as cube:
            terms, hours = pd.read_parquet(folder / PREMISES), manifest.hours
            return problem_of(
                cube, terms, manifest.settings["effort"]["step_f"], hours.goal_kwh, hours.penalty
            )
