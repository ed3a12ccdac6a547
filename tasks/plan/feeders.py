"""The planned homes' load on each feeder, against its limit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scheduling.delivery import AFTER_MIDNIGHT, Feeders
from scheduling.thermal import shared_relative_sd
from tasks.forecast.cube import FleetForecast
from tasks.inputs.day import DayInputs

# Where a plan acts, it stays this many of the forecast's standard deviations under a limit.
_MARGIN_SDS = 0.5
# A feeder binds if the plan leaves it within this share of its limit of where it has to stop.
_BINDING_SHARE = 0.005


@dataclass(frozen=True, eq=False)
class FeederLoads:
    """`load_kw` is (F, horizon), without the plan. The next morning is taken to be like this one."""

    names: "pd.Index[str]"
    load_kw: NDArray[np.float64]
    feeders: Feeders

    def table(self, saved_kwh: NDArray[np.floating]) -> pd.DataFrame:
        """A row a feeder, under a plan that saves (N, horizon) `saved_kwh`. The fullest come first."""
        of_home, limit_kw, needed_kwh = self.feeders
        saved = _by_feeder(saved_kwh, of_home, len(limit_kw))
        acts = (np.abs(saved) > 0) | (needed_kwh > 0)
        planned_kw = (self.load_kw - saved).max(axis=1)
        table = pd.DataFrame(
            {
                "feeder": self.names,
                "homes": np.bincount(of_home[of_home >= 0], minlength=len(limit_kw)),
                "limit_kw": limit_kw,
                "usual_peak_kw": self.load_kw.max(axis=1),
                "planned_peak_kw": planned_kw,
                "binds": (acts & (saved - needed_kwh < _BINDING_SHARE * limit_kw[:, None])).any(axis=1)
                | (needed_kwh > 0).any(axis=1),
                "over": planned_kw > limit_kw,
            }
        )
        return table.iloc[np.argsort(-planned_kw / limit_kw, kind="stable")]


def feeder_loads(inputs: DayInputs, fleet: FleetForecast) -> FeederLoads | None:
    limits = inputs.feeder_limits_kw
    if limits.empty:
        return None
    of_home = limits.index.get_indexer(
        pd.Index(inputs.premises.table["feeder"].reindex(fleet.premises.index))
    )
    tau = inputs.day.span.hours
    hours = np.arange(tau + AFTER_MIDNIGHT) % tau
    load, variance = (
        _by_feeder(moment, of_home, len(limits))[:, hours]
        for moment in np.moveaxis(fleet.cube["load"].to_numpy(), 2, 0)
    )
    limit_kw = np.asarray(limits, np.float64)
    excess = load - limit_kw[:, None]
    needed = excess + _MARGIN_SDS * np.sqrt(variance + (shared_relative_sd(fleet.evidence) * load) ** 2)
    # Only the day's own overloads are relieved. In other hours the plan just adds nothing near the limit.
    relieved = (excess > 0) & (np.arange(len(hours)) < tau)
    return FeederLoads(
        limits.index, load, Feeders(of_home, limit_kw, np.where(relieved, needed, np.minimum(needed, 0)))
    )


def _by_feeder(values: NDArray[np.floating], of_home: NDArray[np.int64], count: int) -> NDArray[np.float64]:
    return np.column_stack([np.bincount(of_home + 1, hour, count + 1)[1:] for hour in values.T]).astype(float)
