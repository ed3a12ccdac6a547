"""Premises that were in the previous run but no longer appear in the inputs.

They are only listed as excluded. The plan itself never depends on an earlier run.
"""

import datetime as dt
import io
import logging
import re
from dataclasses import replace

import pandas as pd

from tasks.errors import RunError
from tasks.forecast.cube import FleetForecast
from tasks.store import Store
from tasks.store.objects import RUNS
from tasks.store.runs import PREMISES, latest_run_id, run_key

logger = logging.getLogger(__name__)

ABSENT = "planned before, but no longer in the meter history"


def with_absent(fleet: FleetForecast, store: Store, date: dt.date) -> FleetForecast:
    """Return `fleet` with its missing premises added to `excluded`.

    A premise is missing if `fleet` lacks it, but this day's published run or the latest earlier day's had it.
    """
    earlier = [name for name in store.children(RUNS) if re.fullmatch(r"\d{4}-\d\d-\d\d", name)]
    days = sorted((day for day in map(dt.date.fromisoformat, earlier) if day <= date), reverse=True)
    before: set[str] = set()
    for day in days:
        planned = _planned(store, day)
        before |= planned
        if day < date and planned:
            break
    absent = sorted(before.difference(fleet.premises.index, fleet.excluded.index))
    if not absent:
        return fleet
    excluded = fleet.excluded.reindex(fleet.excluded.index.union(absent), fill_value=ABSENT)
    return replace(fleet, excluded=excluded)


def absence_warnings(fleet: FleetForecast) -> list[str]:
    absent = fleet.excluded.index[fleet.excluded == ABSENT]
    if absent.empty:
        return []
    return [
        f"{len(absent):,} premise(s) that were planned before are no longer in the meter history, such as "
        f"{absent[0]}. excluded.csv lists them. If they have not left, check inputs.meter and its files."
    ]


def _planned(store: Store, day: dt.date) -> set[str]:
    """Return the premises in the day's published run. A damaged run gives a warning and no premises."""
    try:
        if run_id := latest_run_id(store, day):
            with store.open(f"{run_key(day, run_id)}/{PREMISES}") as stream:
                table = pd.read_parquet(io.BytesIO(stream.read()), columns=["premise_id"])
            return set(table["premise_id"])
    except (RunError, ValueError):
        logger.warning("The run of %s is damaged, so its premises are not compared with today's", day)
    return set()
