"""Day-ahead scheduling of thermostat setbacks: the flows, and the mathematics behind them.

Each name is imported when it is first used, so the mathematics can be had without loading Prefect or Dask.
"""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from flows import (
        BackfillError,
        InputError,
        RunError,
        backfill,
        backtest,
        call,
        day_ahead,
        peaks,
        replay,
        settle,
        sweep,
    )
    from scheduling import (
        Contract,
        DispatchPlan,
        Plan,
        Problem,
        SolverFailedError,
        SolverUnavailableError,
        choose_solver,
        solve_dispatch,
        solve_fixed,
        solve_tailored,
        square_waves,
    )
    from scheduling.delivery import (
        AFTER_MIDNIGHT,
        PRIOR,
        SNAPBACK_HOURS,
        Belief,
        Delivery,
        DeliveryPlan,
        Dynamics,
        Estimate,
        Feeders,
        Homes,
        Learnt,
        Measurement,
        Observed,
        Offer,
        Planner,
        ResponseModel,
        deliver,
        hold_cap,
        hold_flat,
        largest_offer,
        learn,
        measure,
        solve_delivery,
    )
    from scheduling.paper import AUTHORS_GOAL, AUTHORS_PENALTY
    from scheduling.simulator import (
        STATIONS,
        TIMEZONE,
        Change,
        SimulatedHomes,
        SimulatedWeather,
        simulate_homes,
        simulate_weather,
    )
    from scheduling.sweep import BudgetPoint, Outcome, SizePoint, cost_by_size, critical_budget, sweep_budgets
    from scheduling.thermal import (
        FINDING_KINDS,
        MODEL_VERSION,
        RECENT_HOURS,
        SILENT_METER,
        CannotFitError,
        Conditions,
        Diagnostics,
        Finding,
        FleetEvidence,
        Forecast,
        LoadSummary,
        OutageSummary,
        SharedOutage,
        ThermalModel,
        covariances,
        fit_premise,
        fleet_variance,
        forecast_homes,
        merged_findings,
        shared_outages,
        shared_relative_sd,
        sunshine_share,
        weather_warnings,
    )

__version__ = version("setback")

__all__ = [
    "AFTER_MIDNIGHT",
    "AUTHORS_GOAL",
    "AUTHORS_PENALTY",
    "FINDING_KINDS",
    "MODEL_VERSION",
    "PRIOR",
    "RECENT_HOURS",
    "SILENT_METER",
    "SNAPBACK_HOURS",
    "STATIONS",
    "TIMEZONE",
    "BackfillError",
    "Belief",
    "BudgetPoint",
    "CannotFitError",
    "Change",
    "Conditions",
    "Contract",
    "Delivery",
    "DeliveryPlan",
    "Diagnostics",
    "DispatchPlan",
    "Dynamics",
    "Estimate",
    "Feeders",
    "Finding",
    "FleetEvidence",
    "Forecast",
    "Homes",
    "InputError",
    "Learnt",
    "LoadSummary",
    "Measurement",
    "Observed",
    "Offer",
    "OutageSummary",
    "Outcome",
    "Plan",
    "Planner",
    "Problem",
    "ResponseModel",
    "RunError",
    "SharedOutage",
    "SimulatedHomes",
    "SimulatedWeather",
    "SizePoint",
    "SolverFailedError",
    "SolverUnavailableError",
    "ThermalModel",
    "backfill",
    "backtest",
    "call",
    "choose_solver",
    "cost_by_size",
    "covariances",
    "critical_budget",
    "day_ahead",
    "deliver",
    "fit_premise",
    "fleet_variance",
    "forecast_homes",
    "hold_cap",
    "hold_flat",
    "largest_offer",
    "learn",
    "measure",
    "merged_findings",
    "peaks",
    "replay",
    "settle",
    "shared_outages",
    "shared_relative_sd",
    "simulate_homes",
    "simulate_weather",
    "solve_delivery",
    "solve_dispatch",
    "solve_fixed",
    "solve_tailored",
    "square_waves",
    "sunshine_share",
    "sweep",
    "sweep_budgets",
    "weather_warnings",
]

# A name comes from the first of these modules that exports it.
_MODULES = (
    "flows",
    "scheduling",
    "scheduling.delivery",
    "scheduling.thermal",
    "scheduling.simulator",
    "scheduling.paper",
    "scheduling.sweep",
)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:  # A type checker would otherwise accept any name at all.

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(
            next(module for module in map(import_module, _MODULES) if name in module.__all__), name
        )
