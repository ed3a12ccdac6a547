"""A settled event by cohort and by home."""

import json

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scheduling.delivery import Measurement
from tasks.days import HOUR, instant
from tasks.events.event_hours import Mask, setback_hours
from tasks.events.observe import EventReadings
from tasks.inputs.events.event import Event
from tasks.inputs.events.reports import STATUS_NAMES
from tasks.store import Store
from tasks.store.damage import decoding
from tasks.store.runs import PROFILE, Manifest, read_run_table, run_key
from tasks.store.settlements import Turnout

Cohorts = dict[str, NDArray[np.intp]]


def find_cohorts(store: Store, event: Event, seen: EventReadings) -> Cohorts:
    """Return each cohort's positions in `seen.ids`, by cohort name.

    Called homes keep their run's cohorts. Homes from an events file are grouped by their hourly offsets.
    """
    from_file, cohorts = seen.ids.isin(event.file_rows["premise_id"]), {}
    if event.run_id:
        key = f"{run_key(event.day.date, event.run_id)}/cohorts.json"
        with decoding(store.url, key):
            members = dict(json.loads(store.read_all([key])[0]))
        for name, ids in members.items():
            rows = seen.ids.get_indexer(ids)
            if len(rows := rows[(rows >= 0) & seen.observed.asked[rows] & ~from_file[rows]]):
                cohorts[name] = rows
    filed, kind = np.flatnonzero(from_file), "file" if cohorts else "cohort"
    told = pd.DataFrame(seen.observed.offset_f[filed])
    for number, group in enumerate(told.groupby(list(told), sort=False).indices.values(), start=1):
        cohorts[f"{event.day.date:%Y%m%d}-{kind}-{number:03d}"] = filed[group]
    return cohorts


def cohort_rows(
    store: Store,
    event: Event,
    run: Manifest | None,
    seen: EventReadings,
    measured: Measurement,
    cohorts: Cohorts,
) -> pd.DataFrame:
    observed, promised, rows = seen.observed, _promised_by_home(store, event, run, seen), []
    for cohort, members in cohorts.items():
        for hour in np.flatnonzero(observed.affected[members].any(axis=0)).tolist():
            found = measured.total(np.arange(observed.homes.horizon) == hour, members)
            start = instant(event.day.span.start + hour * HOUR)
            told = cohort, len(members), start, observed.offset_f[members[0], hour]
            rows.append(
                (event.day.date, *told, promised[members, hour].sum(), found.kwh, found.low, found.high)
            )
    figures = ["offset_f", "promised_kwh", "delivered_kwh", "low_kwh", "high_kwh"]
    return pd.DataFrame(rows, columns=["date", "cohort", "homes", "start", *figures])


def premise_rows(event: Event, seen: EventReadings, measured: Measurement, cohorts: Cohorts) -> pd.DataFrame:
    """Return a row for each asked home, with its savings and their standard errors.

    `delivered_kwh` covers the home's own setback, and `net_kwh` adds pre-conditioning and snapback.
    """
    observed, names = seen.observed, np.empty(len(seen.ids), object)
    for name, members in cohorts.items():
        names[members] = name
    table = pd.DataFrame({"date": event.day.date, "premise_id": seen.ids, "cohort": names})
    table["delivered_kwh"], table["delivered_sd_kwh"] = measured.by_home(setback_hours(observed))
    table["net_kwh"], table["net_sd_kwh"] = measured.by_home(observed.affected)
    table["missing_readings"] = np.isnan(measured.saved_kwh).sum(axis=1)
    table["status"] = np.array(STATUS_NAMES)[observed.status]
    table["opted_out_at"] = pd.to_datetime(
        event.reports["left"].reindex(seen.ids).to_numpy(), unit="s", utc=True
    )
    return table[observed.asked]


def turnout(measured: Measurement, counted: Mask) -> dict[str, Turnout]:
    """Return the asked homes by what they reported, each group with its part of the total.

    The result is empty if no home reported.
    """
    observed, groups = measured.observed, {}
    for status, name in enumerate(STATUS_NAMES) if observed.reported.any() else ():
        if len(rows := np.flatnonzero(observed.asked & (observed.status == status))):
            found = measured.total(counted, rows)
            figures = (None if np.isnan(kwh) else kwh for kwh in (found.kwh, found.low, found.high))
            groups[name] = Turnout(**dict(zip(Turnout.model_fields, (len(rows), *figures), strict=True)))
    return groups


def _promised_by_home(
    store: Store, event: Event, run: Manifest | None, seen: EventReadings
) -> NDArray[np.float64]:
    """Return the (n, horizon) kWh that the called run expected each home to save.

    The values are NaN for homes with rows in an events file, and for all homes if no run was called.
    """
    promised = np.full(seen.observed.kwh.shape, np.nan)
    if run:
        name = PROFILE if run.plans["dispatch"].model == "dynamic" else "dispatch.parquet"
        profile = read_run_table(store, run.date, run.run_id, name)
        profile = profile[profile["premise_id"].isin(seen.ids)]
        hours = (profile["start"] - instant(event.day.span.start)) // pd.Timedelta(hours=1)
        promised[:] = 0
        promised[seen.ids.get_indexer(pd.Index(profile["premise_id"])), hours] = profile["expected_kwh"]
        promised[seen.ids.isin(event.file_rows["premise_id"])] = np.nan
    return promised
