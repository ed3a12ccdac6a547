"""A planned day in memory, and the manifest that describes it."""

import datetime as dt
import platform
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.metadata import version

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scheduling.delivery import AFTER_MIDNIGHT, DeliveryPlan
from scheduling.delivery.building import deliver_under
from scheduling.delivery.promise_band import sample_asked
from scheduling.tailored.solve import FallbackPlan
from scheduling.thermal import fleet_variance, shared_relative_sd
from scheduling.thermal.checks.scores import BAND_SDS
from tasks.days import instant
from tasks.forecast.checks import DayChecks
from tasks.forecast.cube import FleetForecast
from tasks.forecast.fit import Models
from tasks.inputs.day import DayInputs
from tasks.plan.cohorts import Cohort, find_cohorts
from tasks.plan.habits import dead_thermostats, silence_note
from tasks.plan.obstacles import flat_obstacle, obstacle, overload_warnings
from tasks.plan.offers import peak_offer
from tasks.plan.pose import DayProblem
from tasks.plan.posterior import basis, outlier_events
from tasks.plan.reach import assess_cap, assess_flat, assess_reach
from tasks.plan.solve import SAMPLE_HOMES, Solved, Unsolved
from tasks.plan.weather_risk import weather_variance
from tasks.screening.report import summarise
from tasks.store.objects import FIRST_FORMAT
from tasks.store.runs import DayOffer, FeederLoad, Hours, Indoors, Manifest, PlanSummary, Reach, run_key
from tasks.text import figure_text

_LIBRARIES = ("setback", "numpy", "numba", "cvxpy", "clarabel", "prefect", "dask", "xarray", "zarr")
_FEEDERS_LISTED = 20
_STEADY_STATE = (
    "Reductions are steady-state estimates. They leave out the larger drop in a setback's first hour and the "
    'snapback after it, so buildings will not deliver this shape. To act, set response.model = "dynamic".'
)


@dataclass(frozen=True, eq=False)
class PlannedDay:
    inputs: DayInputs
    models: Models
    fleet: FleetForecast
    checks: DayChecks
    posed: DayProblem
    attempts: Mapping[str, Solved | Unsolved]

    @cached_property
    def plans(self) -> dict[str, Solved]:
        return {name: plan for name, plan in self.attempts.items() if isinstance(plan, Solved)}

    def saved_kwh(self, solved: Solved) -> NDArray[np.floating]:
        """Return each home's reduction under the model that priced the plan.

        The shape is (N, horizon) for the dynamic model and (N, tau) for the steady one.
        """
        plan = solved.plan
        return plan.saved_kwh if isinstance(plan, DeliveryPlan) else plan.effort * self.posed.problem.mean

    @cached_property
    def feeders(self) -> pd.DataFrame | None:
        loads = self.posed.feeder_loads
        return loads.table(self.saved_kwh(self.plans["dispatch"])) if loads else None

    @cached_property
    def offer(self) -> DayOffer | None:
        """The offer at the peak of the system's load or, if that is not given, of the fleet's."""
        day, system_kw = self.inputs.day, self.posed.system_kw
        load_kw = self.fleet.cube["load"].to_numpy()[..., 0].sum(axis=0) if system_kw is None else system_kw
        return peak_offer(self.posed.planner, day, load_kw[: day.span.hours])

    @cached_property
    def cohorts(self) -> list[Cohort]:
        return find_cohorts(self.plans["dispatch"].offset_f, self.fleet.premises.index, self.inputs.day)

    @cached_property
    def temp_f(self) -> pd.DataFrame:
        return self.inputs.temp_f(self.fleet.premises["station_id"])


def describe(planned: PlannedDay, run_id: str) -> Manifest:
    inputs, fleet, day = planned.inputs, planned.fleet, planned.inputs.day
    plans = {name: _describe_plan(planned, solved) for name, solved in planned.plans.items()}
    hours, calibration, feeders = _describe_hours(planned), planned.posed.calibration, planned.feeders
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
        goal=_reach(planned, hours, plans),
        cap_kw=inputs.settings.goal.cap_kw,
        offer=planned.offer,
        binding_feeders=[]
        if feeders is None
        else list(
            map(FeederLoad.model_validate, feeders[feeders["binds"]].head(_FEEDERS_LISTED).to_dict("records"))
        ),
        feeders_binding=0 if feeders is None else int(feeders["binds"].sum()),
        hours=hours,
        weather="forecast" if inputs.settings.inputs.forecast else "observed",
        stale_meter_data=planned.checks.stale is not None,
        files_read=inputs.files_read,
        models_fitted=planned.models.fitted,
        warnings=[
            *planned.checks.warnings,
            *fallbacks,
            *_overloads(planned),
            *outlier_events(calibration, day.date, recent=True),
            *(p.warning for p in planned.attempts.values() if isinstance(p, Unsolved)),
        ],
        notes=[
            *planned.checks.notes,
            *outlier_events(calibration, day.date, recent=False),
            *_limits_note(planned),
            *silence_note(planned.posed.terms),
            *_margin_note(planned.posed.cap_margin_kw),
            promise_basis(planned),
        ],
        events_learned=len(calibration.used),
        held_out=int(planned.posed.terms["held_out"].sum()),
        findings={str(kind): count for kind, count in fleet.findings["finding"].value_counts().items()},
        response_model=calibration.posteriors,
        indoors=_describe_indoors(planned),
        event_hours=_event_hours(planned),
        data_quality=summarise(planned.checks.doubts),
        forecast_error=inputs.forecast_error,
        dead_thermostats=len(dead_thermostats(calibration, planned.posed.terms)),
        format=FIRST_FORMAT,
        created=dt.datetime.now(dt.UTC),
        reading_cutoff=instant(day.cutoff),
        model_cutoff=instant(day.fitting.end),
        settings=inputs.settings.without_secrets(),
        fingerprints=inputs.fingerprints(),
        input_files=list(dict.fromkeys(source.file for source in inputs.sources)),
        models=planned.models.folder,
        versions={"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES},
    )


def _reach(planned: PlannedDay, hours: Hours, plans: dict[str, PlanSummary]) -> Reach:
    inputs, solved = planned.inputs, planned.plans["dispatch"]

    def assess(dispatch: PlanSummary, cause: str | None = None) -> Reach:
        if inputs.settings.goal.cap_kw is not None:
            return assess_cap(hours, dispatch, inputs.settings.goal.cap_kw, cause)
        if window := inputs.settings.goal.flat_window:
            return assess_flat(inputs.day, dispatch, max(hours.goal_kwh), window, cause)
        return assess_reach(hours, plans | {"dispatch": dispatch}, inputs.day.timezone, cause)

    def meets_goal(plan: DeliveryPlan) -> bool:
        return assess(_describe_plan(planned, Solved(plan, plan.offset_f, 0, plan.expected_kwh))).within_reach

    reach = assess(plans["dispatch"])
    if reach.within_reach or not isinstance(solved.plan, DeliveryPlan):
        return reach
    explain = flat_obstacle if inputs.settings.goal.flat_window else obstacle
    return assess(plans["dispatch"], explain(inputs, planned.posed, solved.plan, meets_goal))


def _overloads(planned: PlannedDay) -> list[str]:
    plan = planned.plans["dispatch"].plan
    if planned.feeders is None or not isinstance(plan, DeliveryPlan):
        return []
    return overload_warnings(planned.inputs, planned.posed, plan, planned.feeders)


def _event_hours(planned: PlannedDay) -> list[int]:
    """Return the hours with a goal or, if there are none, those in which a home is set back."""
    inside, starts = planned.posed.goal_kwh > 0, planned.inputs.day.index
    for cohort in () if inside.any() else planned.cohorts:
        inside |= (starts >= cohort.setback.start) & (starts < cohort.setback.end)
    return [int(hour) for hour in np.flatnonzero(inside)]


def _limits_note(planned: PlannedDay) -> list[str]:
    terms = planned.posed.terms
    barred = planned.inputs.season_counts.barred.reindex(terms.index[terms["at_limit"]]).value_counts()
    return [f"{homes:,} homes have reached {term}, and are not asked." for term, homes in barred.items()]


def _margin_note(margin_kw: float) -> list[str]:
    text = f"The plan aims {figure_text(margin_kw)} kW under the cap, since the weather forecast may err."
    return [text] * (margin_kw > 0)


def promise_basis(planned: PlannedDay) -> str:
    solved = planned.plans["dispatch"]
    return (
        basis(planned.posed.planner, solved.offset_f)
        if isinstance(solved.plan, DeliveryPlan)
        else _STEADY_STATE
    )


def _describe_plan(planned: PlannedDay, solved: Solved) -> PlanSummary:
    plan, problem = solved.plan, planned.posed.problem
    if isinstance(plan, DeliveryPlan):
        expected, low, high = plan.expected_kwh, plan.low_kwh, plan.high_kwh
    else:
        expected = problem.reduction(plan.effort)
        # Homes' errors are correlated, so summing their variances alone would make the band too narrow.
        shared = shared_relative_sd(planned.fleet.evidence) * expected
        low, high = _band(expected, problem.reduction_variance(plan.effort) + shared**2)
        expected, low, high = np.pad([expected, np.maximum(low, 0), high], [(0, 0), (0, AFTER_MIDNIGHT)])
    day, after = slice(problem.hours), slice(problem.hours, None)
    return PlanSummary(
        solver=plan.solver,
        cost=plan.cost,
        lower_bound=plan.lower_bound,
        enrolled=plan.enrolled,
        enrolled_above_half=plan.enrolled_above_half(problem.budget),
        seconds=round(solved.seconds, 3),
        expected_kwh=expected[day].tolist(),
        low_kwh=low[day].tolist(),
        high_kwh=high[day].tolist(),
        prices=plan.prices.tolist(),
        model="dynamic" if isinstance(plan, DeliveryPlan) else "steady",
        after_midnight_kwh=expected[after].tolist(),
        after_midnight_low_kwh=low[after].tolist(),
        after_midnight_high_kwh=high[after].tolist(),
        dynamic_kwh=solved.dynamic_kwh.tolist(),
        dynamic_cost=plan.cost
        if isinstance(plan, DeliveryPlan)
        else planned.posed.goal.cost(solved.dynamic_kwh),
        degree_hours=float(plan.effort.sum() * planned.inputs.settings.effort.step_f),
        objective=plan.objective if isinstance(plan, DeliveryPlan) else None,
    )


def _describe_indoors(planned: PlannedDay) -> Indoors | None:
    homes, offset_f, _ = sample_asked(
        planned.posed.planner.homes, planned.plans["dispatch"].offset_f, SAMPLE_HOMES
    )
    if not len(homes):
        return None
    obedient = [
        belief.dynamics._replace(offline=0.0, overrides=0.0) for belief in planned.posed.planner.model
    ]
    indoor_f = deliver_under(
        replace(homes, compliance=np.ones(len(homes))), offset_f, obedient, None
    ).indoor_f
    largest_f = np.abs(indoor_f).max(axis=1)
    low_f, high_f = np.quantile(indoor_f, [0.05, 0.95], axis=0).astype(float).round(2).tolist()
    return Indoors(
        mean_f=indoor_f.mean(axis=0, dtype=float).round(2).tolist(),
        low_f=low_f,
        high_f=high_f,
        typical_f=round(float(np.median(largest_f)), 2),
        largest_f=round(float(largest_f.max()), 2),
    )


def _describe_hours(planned: PlannedDay) -> Hours:
    mean, variance = planned.fleet.cube["load"].to_numpy().sum(axis=0).T
    of_weather = weather_variance(planned.fleet, planned.inputs.forecast_error)[0]
    low, high = _band(mean, fleet_variance(mean, variance, planned.fleet.evidence) + of_weather)
    shares = planned.fleet.premises["station_id"].value_counts(normalize=True)
    return Hours(
        start=list(planned.inputs.day.index.tz_convert("UTC").to_pydatetime()),
        goal_kwh=planned.posed.goal_kwh.tolist(),
        penalty=planned.inputs.penalty.tolist(),
        temp_f=(planned.temp_f @ shares).tolist(),
        system_kw=None if planned.posed.system_kw is None else planned.posed.system_kw.tolist(),
        snapback_kw=[] if planned.fleet.snapback_kw is None else planned.fleet.snapback_kw.tolist(),
        load_kwh=mean.tolist(),
        load_low_kwh=low.tolist(),
        load_high_kwh=high.tolist(),
    )


def _band(mean: NDArray[np.float64], variance: NDArray[np.float64]) -> tuple[NDArray[np.float64], ...]:
    return mean - BAND_SDS * np.sqrt(variance), mean + BAND_SDS * np.sqrt(variance)
