"""The per-premise hidden Markov model: fitting, forecasts, fleet bands and checks on the weather."""

from scheduling.thermal.changes.outages import OutageSummary, SharedOutage, shared_outages
from scheduling.thermal.checks.weather import LoadSummary, weather_warnings
from scheduling.thermal.conditions import RECENT_HOURS, Conditions
from scheduling.thermal.findings import FINDING_KINDS, Finding, merged_findings
from scheduling.thermal.fit.premise import CannotFitError, fit_premise
from scheduling.thermal.model.thermal_model import MODEL_VERSION, Diagnostics, ThermalModel
from scheduling.thermal.predict.covariance import covariances
from scheduling.thermal.predict.fleet_band import FleetEvidence, fleet_variance, shared_relative_sd
from scheduling.thermal.predict.forecast import Forecast, forecast_homes
from scheduling.thermal.predict.recent import SILENT_METER
from scheduling.thermal.sunshine import sunshine_share

__all__ = [
    "FINDING_KINDS",
    "MODEL_VERSION",
    "RECENT_HOURS",
    "SILENT_METER",
    "CannotFitError",
    "Conditions",
    "Diagnostics",
    "Finding",
    "FleetEvidence",
    "Forecast",
    "LoadSummary",
    "OutageSummary",
    "SharedOutage",
    "ThermalModel",
    "covariances",
    "fit_premise",
    "fleet_variance",
    "forecast_homes",
    "merged_findings",
    "shared_outages",
    "shared_relative_sd",
    "sunshine_share",
    "weather_warnings",
]
