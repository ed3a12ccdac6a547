"""A planned day in memory, and the manifest that describes it."""

import datetime as dt
import platform
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scheduling.tailored.solve import FallbackPlan
from scheduling.thermal import fleet_variance, shared_relative_sd
from scheduling.thermal.scores import BAND_SDS
from tasks.days import instant
from tasks.forecast.checks import Findings
from tasks.forecast.cube import FleetForecast
from tasks.forecast.fit import Models
from tasks.inputs.day import DayInputs
from tasks.plan.cohorts import Cohort, find_cohorts
from tasks.plan.pose import DayProblem
from tasks.plan.reach import assess_reach
from tasks.plan.solve import Solved
from tasks.store import FORMAT
from tasks.store.runs import Hours, Manifest, PlanSummary, run_key

_LIBRARIES = ("setback", "numpy", "numba", "cvxpy", "clarabel", "prefect", "dask", "xarray", "zarr")


@dataclass(frozen=True, eq=False)
class PlannedDay:
    inputs: DayInputs
    models: Models
    fleet: FleetForecast
    findings: Findings
    posed: DayProblem
    plans: Mapping[str, Solved]

    @cached_property
    def cohorts(self) -> list[Cohort]:
        return find_cohorts(self.plans["dispatch"].offset_f, self.fleet.premises.index, self.inputs.day)

    @cached_property
    def temp_f(self) -> pd.DataFrame:
        """The day's temperatures as the forecasts used them: a row an hour, a column a station."""
        day, known = self.inputs.day, self.inputs.weather.current
        stations = sorted(self.fleet.premises["station_id"].unique())
        return pd.DataFrame({station: known.at(station, day.span) for station in stations}, index=day.index)


def describe(planned: PlannedDay, run_id: str) -> Manifest:
    inputs, fleet, day = planned.inputs, planned.fleet, planned.inputs.day
    plans = {name: _describe_plan(planned, solved) for name, solved in planned.plans.items()}
    hours = _describe_hours(planned)
    fallbacks = [s.plan.warning for s in planned.plans.values() if isinstance(s.plan, FallbackPlan)]
    return Manifest(
        date=day.date,
        path=inputs.store.locate(run_key(day.date, run_id)),
        run_id=run_id,
        name=inputs.settings.name,
        timezone=day.timezone,
        consumers=len(fleet.premises),
        excluded=len(fleet.excluded),
        excluded_by_reason={str(reason): count for reason, count in fleet.excluded.value_counts().items()},
        no_action_cost=planned.posed.problem.no_action_cost,
        plans=plans,
        cohorts=len(planned.cohorts),
        goal=assess_reach(hours, plans, day.timezone),
        hours=hours,
        weather="forecast" if inputs.settings.inputs.forecast else "observed",
        stale_meter_data=planned.findings.stale is not None,
        files_read=inputs.files_read,
        models_fitted=planned.models.fitted,
        warnings=[*planned.findings.warnings, *fallbacks],
        notes=list(planned.findings.notes),
        format=FORMAT,
        created=dt.datetime.now(dt.UTC),
        reading_cutoff=instant(day.cutoff),
        model_cutoff=instant(day.fitting.end),
        settings=inputs.settings.without_secrets(),
        fingerprints=inputs.fingerprints(),
        input_files=list(dict.fromkeys(source.file for source in inputs.sources)),
        models=planned.models.folder,
        versions={"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES},
    )


def _describe_plan(planned: PlannedDay, solved: Solved) -> PlanSummary:
    plan, problem = solved.plan, planned.posed.problem
    expected = problem.reduction(plan.effort)
    # Homes err together, so the sum of their variances alone would make a large fleet's band far too narrow.
    shared = shared_relative_sd(planned.fleet.evidence) * expected
    low, high = _band(expected, problem.reduction_variance(plan.effort) + shared**2)
    return PlanSummary(
        solver=plan.solver,
        cost=plan.cost,
        lower_bound=plan.lower_bound,
        enrolled=plan.enrolled,
        enrolled_above_half=plan.enrolled_above_half(problem.budget),
        seconds=round(solved.seconds, 3),
        expected_kwh=expected.tolist(),
        low_kwh=np.maximum(low, 0).tolist(),
        high_kwh=high.tolist(),
        prices=plan.prices.tolist(),
    )


def _describe_hours(planned: PlannedDay) -> Hours:
    mean, variance = planned.fleet.cube["load"].to_numpy().sum(axis=0).T
    low, high = _band(mean, fleet_variance(mean, variance, planned.fleet.evidence))
    shares = planned.fleet.premises["station_id"].value_counts(normalize=True)
    return Hours(
        start=list(planned.inputs.day.index.tz_convert("UTC").to_pydatetime()),
        goal_kwh=planned.inputs.goal_kwh.tolist(),
        penalty=planned.inputs.penalty.tolist(),
        temp_f=(planned.temp_f @ shares).tolist(),
        load_kwh=mean.tolist(),
        load_low_kwh=low.tolist(),
        load_high_kwh=high.tolist(),
    )


def _band(mean: NDArray[np.float64], variance: NDArray[np.float64]) -> tuple[NDArray[np.float64], ...]:
    return mean - BAND_SDS * np.sqrt(variance), mean + BAND_SDS * np.sqrt(variance)
