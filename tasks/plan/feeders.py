"""The planned homes' load on each feeder, against its limit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scheduling.delivery import Feeders
from scheduling.thermal import shared_relative_sd
from tasks.forecast.cube import FleetForecast
from tasks.inputs.day import DayInputs
from tasks.plan.next_morning import attributable_load, through_next_morning
from tasks.plan.weather_risk import MARGIN_SDS, weather_variance

# A feeder binds if, in an hour that the plan changes, its headroom is under this share of its limit.
_BINDING_SHARE = 0.005
# Snapback decays but never reaches zero, so next morning's is ignored up to this share of a limit.
_TRACE_SHARE = 0.005


@dataclass(frozen=True, eq=False)
class FeederLoads:
    """Each feeder's load and limit.

    `load_kw` (F, horizon) is the load without the plan. The day's own morning stands in for the next.
    """

    names: "pd.Index[str]"
    load_kw: NDArray[np.float64]
    feeders: Feeders

    def table(self, saved_kwh: NDArray[np.floating]) -> pd.DataFrame:
        """Return a row for each feeder, fullest first, under a plan that saves `saved_kwh` (N, horizon)."""
        of_home, limit_kw, needed_kwh, _ = self.feeders
        saved = _by_feeder(saved_kwh, of_home, len(limit_kw))
        usual_kw, planned_kw = self.peaks_kw(np.zeros_like(saved)), self.peaks_kw(saved)
        stopped = (saved != 0) & (saved - needed_kwh < _BINDING_SHARE * limit_kw[:, None])
        table = pd.DataFrame(
            {
                "feeder": self.names,
                "homes": np.bincount(of_home[of_home >= 0], minlength=len(limit_kw)),
                "limit_kw": limit_kw,
                "usual_peak_kw": usual_kw,
                "planned_peak_kw": planned_kw,
                "binds": stopped.any(axis=1) | self.feeders.overloaded,
                "over": planned_kw > limit_kw,
            }
        )
        return table.iloc[np.argsort(-planned_kw / limit_kw, kind="stable")]

    def peaks_kw(self, saved_kwh: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return each feeder's peak load (F,) under a plan that saves `saved_kwh` (F, horizon)."""
        limit_kw = self.feeders.limit_kw[:, None]
        load_kw = attributable_load(self.load_kw, saved_kwh, limit_kw, _TRACE_SHARE * limit_kw)
        return np.asarray(load_kw.max(axis=1))

    def stored(self, ids: "pd.Index[str]") -> pd.DataFrame:
        """Return the table that `read_feeders` reads, one row per feeder. `ids` are the cube's consumers."""
        of_home, limit_kw, needed_kwh, margin_kwh = self.feeders
        rows = pd.Series(of_home).groupby(of_home).indices
        return pd.DataFrame(
            {
                "feeder": self.names,
                "limit_kw": limit_kw,
                "premise_ids": [list(ids[rows.get(n, [])]) for n in range(len(limit_kw))],
                "needed_kwh": list(needed_kwh),
                "margin_kwh": list(np.broadcast_to(margin_kwh, needed_kwh.shape)),
            }
        )


def read_feeders(table: pd.DataFrame, ids: "pd.Index[str]") -> Feeders:
    """Rebuild the feeder limits of a published run from its stored table. `ids` are its consumers."""
    members = table["premise_ids"].explode().dropna()
    of_home = np.full(len(ids), -1)
    of_home[ids.get_indexer(pd.Index(members))] = members.index
    needed_kwh, margin_kwh = (np.array(table[name].tolist()) for name in ("needed_kwh", "margin_kwh"))
    return Feeders(of_home, np.array(table["limit_kw"]), needed_kwh, margin_kwh)


def feeder_loads(inputs: DayInputs, fleet: FleetForecast) -> FeederLoads | None:
    limits, day = inputs.feeder_limits_kw, inputs.day
    if limits.empty:
        return None
    of_home = limits.index.get_indexer(
        pd.Index(inputs.premises.table["feeder"].reindex(fleet.premises.index))
    )
    load, variance = (
        _by_feeder(moment, of_home, len(limits))
        for moment in np.moveaxis(fleet.cube["load"].to_numpy(), 2, 0)
    )
    variance += weather_variance(fleet, inputs.forecast_error, of_home, len(limits))
    snapback = None if fleet.snapback_kwh is None else _by_feeder(fleet.snapback_kwh, of_home, len(limits))
    load, variance = through_next_morning(load, day, snapback), through_next_morning(variance, day)
    limit_kw = np.asarray(limits, np.float64)
    excess = load - limit_kw[:, None]
    needed = excess + MARGIN_SDS * np.sqrt(variance + (shared_relative_sd(fleet.evidence) * load) ** 2)
    # Only overloads within the day are relieved. In other hours, the plan need only avoid adding load that
    # would approach the limit.
    after, trace_kw = np.s_[:, day.span.hours :], _TRACE_SHARE * limit_kw[:, None]
    excess[after] = np.minimum(excess[after], -trace_kw)
    needed[after] = np.minimum(needed[after], -trace_kw / 2)
    needed = np.where(excess > 0, needed, np.minimum(needed, 0))
    return FeederLoads(limits.index, load, Feeders(of_home, limit_kw, needed, needed - excess))


def _by_feeder(values: NDArray[np.floating], of_home: NDArray[np.int64], count: int) -> NDArray[np.float64]:
    return np.column_stack([np.bincount(of_home + 1, hour, count + 1)[1:] for hour in values.T]).astype(float)
