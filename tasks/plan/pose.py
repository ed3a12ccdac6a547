"""The operator's problem, from the cube and each premise's terms."""

from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from scheduling import Contract, Problem
from scheduling.delivery import PRIOR, Homes, Planner, ResponseModel
from scheduling.delivery.plan.flat import flat_goal, most_held_kw
from scheduling.delivery.plan.goal import Goal
from scheduling.delivery.plan.levels import cap_goal
from tasks.days import HOUR, Day
from tasks.forecast.cube import FleetForecast
from tasks.inputs.day import DayInputs
from tasks.inputs.premises import held_out
from tasks.plan.feeders import FeederLoads, feeder_loads, read_feeders
from tasks.plan.habits import with_habits
from tasks.plan.posterior import response_model, stored_posteriors
from tasks.plan.weather_risk import cap_margin_kw
from tasks.settings.schema import ContractTerms
from tasks.store import Store
from tasks.store.damage import decoding
from tasks.store.models import Calibration
from tasks.store.runs import CUBE, FEEDERS, PREMISES, Manifest, download_cube, read_run_table, run_key
from tasks.store.scratch import scratch_folder


@dataclass(frozen=True, eq=False)
class DayProblem:
    """The operator's problem, in the paper's form (`problem`) and for the dynamic model (`planner`).

    `direction` (N, tau) is the way that a setback moves the setpoint: +1, -1, or 0 without a response.
    `system_kw` (horizon,) includes yesterday's snapback, and so does `goal_kwh` (tau,) under a cap. The plan
    aims `cap_margin_kw` under the cap.
    """

    problem: Problem
    direction: NDArray[np.int8]
    terms: pd.DataFrame
    planner: Planner
    goal: Goal
    calibration: Calibration
    feeder_loads: FeederLoads | None
    system_kw: NDArray[np.float64] | None
    goal_kwh: NDArray[np.float64]
    cap_margin_kw: float = 0.0


def pose_problem(
    inputs: DayInputs, fleet: FleetForecast, calibration: Calibration | None = None
) -> DayProblem:
    settings = inputs.settings
    terms = inputs.premises.terms(fleet.premises.index, settings)
    calibration = calibration or Calibration(posteriors=stored_posteriors(PRIOR))
    terms["events"] = inputs.season_counts.events.reindex(terms.index, fill_value=0)
    terms["at_limit"] = terms.index.isin(inputs.season_counts.barred.index) & (terms["budget"] > 0)
    terms = with_habits(terms, calibration, inputs.day.date)
    terms.loc[terms["at_limit"] | terms["silent"], "budget"] = 0.0
    drawn = held_out(fleet.premises.index, inputs.day.date, settings.contract.holdout)
    terms["held_out"] = drawn & (terms["budget"] > 0)
    terms.loc[terms["held_out"], "budget"] = 0.0
    terms["busy_hours"] = _busy_hours(inputs, terms.index)
    if settings.response.model == "steady":  # Its solver cannot keep one home out of some hours.
        terms.loc[terms["busy_hours"] > 0, "budget"] = 0.0
    system_kw, cap_kw, goal_kwh = _system_load(inputs, fleet), settings.goal.cap_kw, inputs.goal_kwh
    if cap_kw is not None and system_kw is not None:
        goal_kwh = np.maximum(system_kw[: inputs.day.span.hours] - cap_kw, 0)
    direction = np.sign(fleet.cube["response"].sel(moment="mean").to_numpy()).astype(np.int8)
    stations = fleet.premises["station_id"]
    temp_f = inputs.temp_f(stations)
    homes = homes_of(fleet.cube, temp_f, stations, terms)
    planner = planner_of(
        homes,
        terms,
        settings.contract,
        settings.effort.step_f,
        inputs.day,
        response_model(calibration.posteriors),
    )
    loads = feeder_loads(inputs, fleet)
    planner = replace(
        planner,
        feeders=loads.feeders if loads else None,
        events_so_far=terms["events"].to_numpy() * settings.contract.rotate,
        forecast_error=inputs.forecast_error,
        on_trial=terms["on_trial"].to_numpy(),
    )
    if settings.goal.kw == "max" and (window := settings.goal.flat_window):
        inside = window.on(inputs.day)
        goal_kwh = np.where(inside, most_held_kw(planner, inside), 0.0)
    problem = problem_of(fleet.cube, terms, settings.effort.step_f, goal_kwh, inputs.penalty)
    margin_kw = 0.0
    if cap_kw is not None and system_kw is not None:
        margin_kw = min(cap_margin_kw(fleet, inputs.forecast_error, goal_kwh), cap_kw / 2)
        goal = cap_goal(planner, system_kw, cap_kw - margin_kw, inputs.penalty.max())
    elif held := settings.goal.held_window:
        goal = flat_goal(planner, held.on(inputs.day), goal_kwh.max(), settings.goal.overshoot)
    else:
        goal = Goal.of(homes, goal_kwh, inputs.penalty, settings.goal.overshoot)
    return DayProblem(
        problem, direction, terms, planner, goal, calibration, loads, system_kw, goal_kwh, margin_kw
    )


def _system_load(inputs: DayInputs, fleet: FleetForecast) -> NDArray[np.float64] | None:
    """Return the system's load (horizon,) plus yesterday's snapback, which the operator's forecast omits."""
    if inputs.system_kw is None or fleet.snapback_kw is None:
        return inputs.system_kw
    return inputs.system_kw + np.pad(fleet.snapback_kw, (0, inputs.day.span.hours))


def _busy_hours(inputs: DayInputs, ids: "pd.Index[str]") -> NDArray[np.int64]:
    """Return how many of the day's first hours each home spends in an event that began the day before."""
    midnight, busy = inputs.day.span.start, np.zeros(len(ids), np.int64)
    for event in inputs.events[-1:]:
        ends = event.rows[event.rows["end"] > midnight].groupby("premise_id")["end"].max()
        busy[:] = -((midnight - ends.reindex(ids, fill_value=midnight)) // HOUR)
    return busy


def planner_of(
    homes: Homes, terms: pd.DataFrame, contract: ContractTerms, step_f: float, day: Day, model: ResponseModel
) -> Planner:
    limits = Contract(**contract.model_dump(include={field.name for field in fields(Contract)}))
    if "busy_hours" in terms and terms["busy_hours"].any():
        # A block may cover only hours in which its home has a direction.
        free = np.arange(homes.hours) >= terms["busy_hours"].to_numpy()[:, None]
        homes = replace(homes, direction=homes.direction * free)
    return Planner(
        homes,
        limits,
        terms["budget"].to_numpy(),
        step_f,
        np.isin(day.index.hour, contract.allowed_hours),
        model,
    )


def expected_homes(inputs: DayInputs, fleet: FleetForecast, calibration: Calibration) -> Homes:
    """Return the cube's homes, with their stated compliance and their habits."""
    stations = fleet.premises["station_id"]
    terms = with_habits(inputs.premises.terms(stations.index, inputs.settings), calibration, inputs.day.date)
    return homes_of(fleet.cube, inputs.temp_f(stations), stations, terms)


def homes_of(
    cube: xr.Dataset, temp_f: pd.DataFrame, stations: "pd.Series[str]", terms: pd.DataFrame
) -> Homes:
    """Build `Homes` from the cube's means. `temp_f` has a column for each station in `stations`.

    The `terms` of a run that an earlier release stored have no habits.
    """
    mean, station = cube.sel(moment="mean"), temp_f.columns.get_indexer(pd.Index(stations))
    homes = Homes.from_forecast(
        mean["response"].to_numpy(),
        mean["thermal"].to_numpy(),
        temp_f.to_numpy().T[station],
        compliance=terms["compliance"].to_numpy(),
    )
    return replace(homes, station=station).with_habits(terms.get("reach", 1.0), terms.get("impatience", 1.0))


def problem_of(
    cube: xr.Dataset, terms: pd.DataFrame, step_f: float, goal: ArrayLike, penalty: ArrayLike
) -> Problem:
    """Build the paper's problem. `terms` has a budget and a compliance for each consumer of the cube."""
    return Problem.from_response(
        cube["response"].sel(moment="mean").to_numpy(),
        cube["response"].sel(moment="variance").to_numpy(),
        step_f=step_f,
        goal=goal,
        penalty=penalty,
        budget=terms["budget"].to_numpy(),
        compliance=np.minimum(terms["compliance"] * terms.get("reach", 1.0), 1),
    )


def load_problem(store: Store, manifest: Manifest) -> Problem:
    """Load the problem that a published run solved, in the paper's form."""
    (cube, terms), hours = _stored(store, manifest), manifest.hours
    return problem_of(cube, terms, manifest.settings["effort"]["step_f"], hours.goal_kwh, hours.penalty)


def load_planner(store: Store, manifest: Manifest) -> Planner:
    """Rebuild a published run's planner: its homes, contract, feeder limits and calibrated response model."""
    cube, terms = _stored(store, manifest)
    weather = read_run_table(store, manifest.date, manifest.run_id, "weather.parquet")
    temp_f = weather.pivot(index="timestamp", columns="station_id", values="temp_f")
    planner = planner_of(
        homes_of(cube, temp_f, terms["station_id"], terms),
        terms,
        ContractTerms.model_validate(manifest.settings["contract"]),
        manifest.settings["effort"]["step_f"],
        Day(manifest.date, manifest.timezone, 0),
        response_model(manifest.response_model),
    )
    planner = replace(planner, forecast_error=manifest.forecast_error, on_trial=terms.get("on_trial", False))
    if manifest.offer is None or not manifest.offer.feeders:
        return planner
    stored = read_run_table(store, manifest.date, manifest.run_id, FEEDERS)
    return replace(planner, feeders=read_feeders(stored, pd.Index(terms["premise_id"])))


def _stored(store: Store, manifest: Manifest) -> tuple[xr.Dataset, pd.DataFrame]:
    key = f"{run_key(manifest.date, manifest.run_id)}/{CUBE}"
    with scratch_folder() as folder:
        download_cube(store, manifest, folder)
        # The decompressor reports a damaged chunk as a RuntimeError.
        with decoding(store.url, key, RuntimeError), xr.open_zarr(folder / CUBE, chunks=None) as cube:
            forecast = cube[["response", "thermal"]].load()
    return forecast, read_run_table(store, manifest.date, manifest.run_id, PREMISES)
