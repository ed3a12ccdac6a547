"""`setback demo`: the whole loop on a simulated fleet, whose homes carry out each plan that is called."""

import datetime as dt
from pathlib import Path

from flows.events import settle
from flows.planning import day_ahead
from tasks.cluster import cluster
from tasks.events.calls import call_day, cancel_day
from tasks.settings import load_settings
from tasks.store import open_store
from tasks.store.ledger import read_ledger, standing_calls
from tasks.store.runs import Summary
from tasks.store.settlements import Settlement
from tasks.studies.simulation import Simulation, play_event

_EVENTS_DAYS_BEFORE = (7, 5, 2)
_HISTORY_DAYS = 22


def run_demo(fleet: Simulation) -> tuple[Settlement | None, Summary]:
    """Plan, call and play a few events, settle them, and plan the last day with the resulting calibration."""
    settings = load_settings(fleet.config)
    for date in standing_calls(read_ledger(open_store(settings.store))):
        cancel_day(settings, date)  # withdraw the calls of an earlier demo in this folder
    called = []
    with cluster(settings.dask):
        for back in (back for back in _EVENTS_DAYS_BEFORE if fleet.days - back >= _HISTORY_DAYS):
            plan = day_ahead(fleet.date - dt.timedelta(days=back), fleet.config)
            if plan.cohorts:
                called.append(call_day(settings, plan.date).date)
                play_event(fleet.config.parent, Path(plan.path) / "dispatch.csv")
        settlement = settle(called[0], called[-1], fleet.config) if called else None
        return settlement, day_ahead(fleet.date, fleet.config)
