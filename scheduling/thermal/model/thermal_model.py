"""One premise's fitted model, and its flat form for storage."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, field, fields
from typing import TypeVar

import numpy as np

from scheduling.thermal.changes.cars import Charging
from scheduling.thermal.changes.outages import NearZero
from scheduling.thermal.changes.solar import Panels
from scheduling.thermal.conditions import Floats
from scheduling.thermal.findings import FINDING_KINDS, OUTAGE, Finding, from_table, to_table
from scheduling.thermal.model.adjustment import EXPOSURE_COEFFICIENTS, PLAIN_COEFFICIENTS
from scheduling.thermal.model.chain import COOLING, HEATING, LOGIT_TERMS, STATES, Chain
from scheduling.thermal.model.comfort import Comfort
from scheduling.thermal.model.signature import Arm
from scheduling.thermal.wind import Exposure

MODEL_VERSION = 10
"""Raise it whenever fitting or the vector's layout changes: stored models are a cache keyed by it."""

_CHAIN_SHAPES = ((STATES, 24), (STATES,), (STATES, 24), (STATES - 1, LOGIT_TERMS))
_HOUSEHOLD_SHAPES = ((len(fields(Panels)), 24), (len(fields(Charging)), 24), (len(FINDING_KINDS), 2))


@dataclass(frozen=True)
class FitRecord:
    """The scalar results of a fit."""

    mean_kwh: float
    sd_kwh: float
    """The chain and the adjustment work on the standardised load, (kWh - mean_kwh) / sd_kwh, which excludes
    solar generation and a new car's charging."""
    lowest_kwh: float
    highest_kwh: float
    """The outlier limits to which readings are clipped."""
    floor: float
    """The standardised load that the home seldom goes below."""
    comfort_f: float
    """The steady outdoor temperature at which the home uses least."""
    typical_sd: float
    """The root mean square of the chain's standard deviation over the history."""
    band_scale: float
    """The factor on the chain's standard deviation at which the 80% band holds 80% of the history."""
    r_squared: float
    hours: float
    iterations: float
    converged: float
    coldest_f: float
    hottest_f: float
    unseen_thermal: float
    night_thermal: float
    least_baseload: float
    """These three and `comfort_f` are the fields of `Comfort`."""
    daily_sd_kwh: float
    """The standard deviation of the daily mean residual."""
    lasting_zero_kwh: float
    brief_zero_kwh: float
    sunshine_share: float
    set_aside_hours: float

    @property
    def comfort(self) -> Comfort:
        return Comfort(self.comfort_f, self.unseen_thermal, self.night_thermal, self.least_baseload)

    @property
    def near_zero(self) -> NearZero:
        return NearZero(self.lasting_zero_kwh, self.brief_zero_kwh)


Scalars = TypeVar("Scalars", FitRecord, Arm)
_ARM_SCALARS, _RECORD_SCALARS = len(fields(Arm)), len(fields(FitRecord))


@dataclass(frozen=True)
class Diagnostics:
    """One row of the per-premise table."""

    states: str
    """The four states' labels. A thermal state that the history does not bear out is `other`."""
    cooling_balance_f: float
    heating_balance_f: float
    """The daily mean temperature beyond which load rises; NaN where it does not."""
    cooling_relative_sd: float
    heating_relative_sd: float
    mean_kwh: float
    r_squared: float
    """The share of the history's hourly variance that the weather and the clock explain."""
    hours: int
    iterations: int
    converged: bool
    coldest_f: float
    hottest_f: float
    sunshine_share: float = 0.0
    """The share of the history's daytime whose sunshine was known."""
    solar_kwh_per_day: float = 0.0
    car_kwh_per_day: float = 0.0
    """Recent daily means. They are zero without panels, or without a car that arrived during the history."""
    set_aside_hours: int = 0
    """Readings that the fit left out as faults, absences or charging."""
    change: str = ""
    """The kind of the latest finding other than an outage."""
    change_hours_ago: float = np.nan
    """How many hours before the end of the history that change began."""
    follows_wind: bool = False


@dataclass(frozen=True, eq=False)
class ThermalModel:
    """A hidden Markov chain, a regression on what it leaves unexplained, and the home's energy signature."""

    chain: Chain
    adjustment: Floats
    """Coefficients for `adjustment.expected_loads`."""
    cooling: Arm
    heating: Arm
    record: FitRecord
    panels: Panels = field(default_factory=Panels)
    charging: Charging = field(default_factory=Charging)
    findings: tuple[Finding, ...] = ()
    """The latest of each kind in the history, oldest first."""
    exposure: Exposure = Exposure.NONE

    def to_vector(self) -> Floats:
        """Return every parameter in one float64 vector, of the same length for all homes."""
        chain = self.chain
        household = (*vars(self.panels).values(), *vars(self.charging).values(), to_table(self.findings))
        arrays = (chain.level, chain.slope, chain.variance, chain.logits, *household, self.adjustment)
        scalars = [*astuple(self.cooling), *astuple(self.heating), *astuple(self.record)]
        padding = np.zeros(0 if self.exposure else EXPOSURE_COEFFICIENTS)
        return np.concatenate([scalars, *(array.ravel() for array in arrays), padding, [self.exposure]])

    @classmethod
    def from_vector(cls, vector: Floats) -> "ThermalModel":
        """Rebuild a model from the result of `to_vector`, of this `MODEL_VERSION` or one from 7 on."""
        rest = np.array(vector, np.float64)
        arm, count = _ARM_SCALARS, 2 * _ARM_SCALARS + _RECORD_SCALARS
        scalars, rest = rest[:count].tolist(), rest[count:]
        arrays = []
        for shape in (*_CHAIN_SHAPES, *_HOUSEHOLD_SHAPES):
            size = math.prod(shape)
            arrays.append(rest[:size].reshape(shape))
            rest = rest[size:]
        cooling, heating = Arm(*scalars[:arm]), Arm(*scalars[arm : 2 * arm])
        *chain, panels, charging, findings = arrays
        record = FitRecord(*scalars[2 * arm :])
        household = Panels(*panels), Charging(*charging), from_table(findings)
        exposure = Exposure.NONE
        if rest.size == PLAIN_COEFFICIENTS + EXPOSURE_COEFFICIENTS + 1:  # Before version 10, it is shorter.
            exposure = Exposure(int(rest[-1]))
            rest = rest[: -1 if exposure else PLAIN_COEFFICIENTS]
        return cls(Chain(*chain), rest, cooling, heating, record, *household, exposure)

    def diagnostics(self) -> Diagnostics:
        cools = self.cooling.detected and self.chain.slope[COOLING] > 0
        heats = self.heating.detected and self.chain.slope[HEATING] < 0
        changes = [found for found in self.findings if found.kind != OUTAGE]
        return Diagnostics(
            states=f"quiet, busy, {'cooling' if cools else 'other'}, {'heating' if heats else 'other'}",
            cooling_balance_f=self.cooling.balance_f,
            heating_balance_f=self.heating.balance_f,
            cooling_relative_sd=self.cooling.relative_sd,
            heating_relative_sd=self.heating.relative_sd,
            mean_kwh=self.record.mean_kwh,
            r_squared=self.record.r_squared,
            hours=int(self.record.hours),
            iterations=int(self.record.iterations),
            converged=bool(self.record.converged),
            coldest_f=self.record.coldest_f,
            hottest_f=self.record.hottest_f,
            sunshine_share=self.record.sunshine_share,
            solar_kwh_per_day=float(self.panels.usual_kwh.sum()),
            car_kwh_per_day=float(self.charging.mean_kwh.sum()),
            set_aside_hours=int(self.record.set_aside_hours),
            change=changes[-1].kind if changes else "",
            change_hours_ago=float(changes[-1].since_hours_ago) if changes else np.nan,
            follows_wind=bool(self.exposure),
        )


def columns(records: Sequence[Scalars]) -> Scalars:
    """Stack n homes' records into one whose fields are (n, 1) arrays, for vectorised arithmetic."""
    return type(records[0])(*np.array([list(vars(record).values()) for record in records]).T[..., None])


def adjusted_chains(models: Sequence[ThermalModel]) -> tuple[list[Chain], list[Floats]]:
    """Return the models' chains and adjustment coefficients, as `expected_loads` takes them."""
    return [model.chain for model in models], [model.adjustment for model in models]
