"""The calls that have been made, what they shed, and how many the limits leave."""

import datetime as dt
import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from scheduling.peaks import Shed
from scheduling.peaks.errors import Floats
from tasks.days import date_range
from tasks.inputs.events.files import TOLD, no_rows
from tasks.inputs.events.season_limits import season_of
from tasks.inputs.events.table import EPOCH, event_table
from tasks.peaks.periods import Period, periods_of
from tasks.readers.events import read_events
from tasks.readers.notes import Notes
from tasks.settings import Settings
from tasks.store import open_store
from tasks.store.ledger import read_ledger, standing_calls
from tasks.store.listing import find_files
from tasks.store.runs import MANIFEST, Manifest, read_manifest, run_key
from tasks.store.zone import require_zone

_YEAR, _DAY = dt.timedelta(days=366), dt.timedelta(days=1)
_PRECONDITIONING = 0.6


@dataclass(frozen=True, eq=False)
class Made:
    """The `dates` that had an event, and the (24,) kW that each call of the ledger promised by clock hour.

    `sheds` has the size and the snapback of the calls that held a flat reduction.
    """

    dates: frozenset[dt.date]
    promised_kw: dict[dt.date, Floats]
    sheds: dict[dt.date, Shed]

    def shed_on(self, date: dt.date, settings: Settings) -> Shed | None:
        """Return the fleet's shed: the goal's kW, in the shape of the last call within a year of `date`."""
        last = max((day for day in self.sheds if date - _YEAR <= day < date), default=None)
        kw, contract = settings.goal.kw, settings.contract
        if not isinstance(kw, float):
            return self.sheds[last] if kw and last else None
        before = (_PRECONDITIONING,) * contract.precondition_hours * bool(contract.precondition_f)
        return replace(self.sheds[last], kw=kw) if last else Shed(kw, before=before)

    def metered_before(self, date: dt.date) -> dict[dt.date, Floats]:
        """Return the promises that the actual load of the year before `date` is taken to hold."""
        return {day: kw for day, kw in self.promised_kw.items() if date - _YEAR <= day < date}


def read_calls(settings: Settings, first: dt.date, last: dt.date) -> Made:
    """Return the ledger's calls within a year of some days, and the days of `inputs.events`."""
    store = open_store(settings.store)
    require_zone(store, settings.timezone)
    calls = [
        call
        for call in standing_calls(read_ledger(store)).values()
        if call.asked and first - _YEAR <= call.date <= last + _YEAR
    ]
    keys = [f"{run_key(call.date, call.run_id)}/{MANIFEST}" for call in calls]
    found, promised_kw, sheds = store.documents(keys, Manifest), {}, {}
    for call, key in zip(calls, keys, strict=True):
        run = found.get(key) or read_manifest(store, call.date, call.run_id)
        kw, clock = np.zeros(24), [hour.astimezone(ZoneInfo(run.timezone)).hour for hour in run.hours.start]
        kw[clock] = run.plans["dispatch"].expected_kwh
        promised_kw[call.date] = kw
        if run.goal.held_kw and run.event_hours:
            shed = shed_of(kw, clock[run.event_hours[0]], clock[run.event_hours[-1]] + 1)
            sheds[call.date] = replace(shed, kw=max(shed.kw, run.offer.expected_kw if run.offer else 0))
    return Made(frozenset([*promised_kw, *_logged_dates(settings)]), promised_kw, sheds)


def _logged_dates(settings: Settings) -> list[dt.date]:
    """Return the days of `inputs.events`. Whom an event was for does not matter, so no meters are needed."""
    if settings.inputs.events is None:
        return []
    logs = [
        read_events(file, ZoneInfo(settings.timezone), settings.events_format, Notes()).assign(file=file.name)
        for file in find_files(settings.inputs.events, "inputs.events")
    ]
    rows = pd.concat(logs, ignore_index=True).astype(no_rows().dtypes).drop_duplicates(TOLD)
    return [
        EPOCH + _DAY * int(day) for day in event_table(no_rows(), rows, settings.timezone)["day"].unique()
    ]


def shed_of(kw: Floats, first: int, stop: int) -> Shed:
    """Return the shed of a plan that holds a flat reduction, from its (24,) kW and its window."""
    held_kw = float(kw[first:stop].mean())
    return Shed(held_kw, tuple((-kw[stop:] / held_kw).tolist()), tuple((-kw[:first] / held_kw).tolist()))


@dataclass(frozen=True)
class Allowance:
    """The calls that are `left` for a day and the rest of its period, and any limit that bars that day."""

    left: int
    bar: str | None = None


def allowance(date: dt.date, period: Period, called: Collection[dt.date], settings: Settings) -> Allowance:
    """Return what the limits leave for `date`. Its own call does not count, since a new plan replaces it.

    A call is taken to ask every home, so the contract's limits hold for the calls themselves, unless
    `peaks.limits_by_home` leaves them to the plan. A season's events are shared evenly among its periods.
    """
    others, contract, most = set(called) - {date}, settings.contract, settings.peaks.max_calls
    used = len(others.intersection(period))
    if used >= most:
        return Allowance(0, f"The period has had the {most} call(s) that peaks.max_calls allows.")
    left = most - used
    if settings.peaks.limits_by_home:
        return Allowance(left)
    if contract.max_events:
        first, last = season_of(date, contract.season_starts)
        unused = contract.max_events - sum(first <= day <= last for day in others)
        if unused <= 0:
            return Allowance(
                0, f"The season has had the {contract.max_events} event(s) of contract.max_events."
            )
        share = math.ceil((unused + used) / len(periods_of(date_range(date, last), settings)))
        if (left := min(left, unused, share - used)) <= 0:
            return Allowance(
                0, f"The {unused} event(s) left of contract.max_events are kept for later periods."
            )
    if longest := contract.max_consecutive_days:
        in_a_row = 1
        for step in (-_DAY, _DAY):
            day = date
            while (day := day + step) in others:
                in_a_row += 1
        if in_a_row > longest:
            return Allowance(left, f"A call would break contract.max_consecutive_days, which is {longest}.")
    return Allowance(left)
