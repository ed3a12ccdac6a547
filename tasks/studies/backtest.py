"""Scores for replayed days: setback's load forecasts beside the field's two usual baselines."""

import numpy as np
import pandas as pd

from scheduling.thermal.checks.scores import BAND_SDS, score
from tasks.errors import InputError
from tasks.publish.pages import write_page
from tasks.settings import Settings
from tasks.store import Store
from tasks.store.objects import BACKTESTS
from tasks.store.runs import new_run_id
from tasks.store.studies import Backtest
from tasks.studies.backtest_page import backtest_page
from tasks.studies.replay import Replay

_METHODS = ("setback", "regression", "ten_day_mean")


def score_replay(settings: Settings, replay: Replay) -> Backtest:
    """Score the forecasts, and store the result."""
    hours = pd.DatetimeIndex(replay.kwh["actual"].columns)
    start, end = hours[0].date(), hours[-1].date()
    kwh = {name: frame.to_numpy() for name, frame in replay.kwh.items()}
    common = np.all([np.isfinite(values) for values in kwh.values()], axis=0)
    actual = np.where(common, kwh["actual"], np.nan)
    if not np.nansum(np.abs(actual)):
        raise InputError(
            f"{settings.inputs.meter} has no readings from {start} to {end} to score forecasts against. "
            "Choose days that the meters have read."
        )
    spreads = {"setback": (kwh["variance"], replay.fleet_variance)}
    fleet = pd.DataFrame(
        {name: np.where(common, kwh[name], 0).sum(axis=0) for name in ("actual", *_METHODS)}, hours
    )
    reach = (
        BAND_SDS
        * np.sqrt(replay.fleet_variance)
        * common.sum(axis=0)
        / np.isfinite(kwh["setback"]).sum(axis=0)
    )
    fleet = fleet.assign(low=fleet["setback"] - reach, high=fleet["setback"] + reach)[common.any(axis=0)]
    store, key = Store(settings.store), f"{BACKTESTS}/{start}_{end}/{new_run_id()}"
    backtest = Backtest(
        path=store.locate(key),
        start=start,
        end=end,
        weather="forecast" if settings.inputs.forecast else "observed",
        scores={name: score(actual, kwh[name], *spreads.get(name, ())) for name in _METHODS},
        fleet=fleet,
    )
    frames = {"fleet": fleet.tz_convert("UTC").reset_index(names="start")}
    write_page(backtest_page(backtest), backtest, frames, store, key)
    return backtest
