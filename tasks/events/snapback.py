"""The load that yesterday's events still add to this morning, or still take from it."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd

from scheduling.delivery import AFTER_MIDNIGHT, deliver
from tasks.days import HOUR, Span, instant
from tasks.forecast.cube import FleetForecast
from tasks.inputs.day import DayInputs
from tasks.inputs.events.event import Event
from tasks.plan.pose import expected_homes
from tasks.plan.posterior import response_model
from tasks.store.models import Calibration
from tasks.store.runs import PROFILE, read_manifest, read_run_table


def with_snapback(inputs: DayInputs, fleet: FleetForecast, calibration: Calibration) -> FleetForecast:
    """Return the fleet's forecast with the snapback of yesterday's events added to the morning."""
    yesterday = inputs.day.date - dt.timedelta(days=1)
    event = next((event for event in inputs.events if event.day.date == yesterday), None)
    if event is None:
        return fleet
    saved = _promised(inputs, event)
    if len(others := event.affected.index.difference(saved.index)):
        modelled = _modelled(inputs, fleet, event, calibration)
        saved = pd.concat([saved, modelled[modelled.index.isin(others)]])
    ids, cube = fleet.premises.index, fleet.cube.copy(deep=True)
    added = np.maximum(
        -saved.reindex(ids, fill_value=0).to_numpy(float), -cube["thermal"].data[:, :AFTER_MIDNIGHT, 0]
    )
    for name in ("load", "thermal"):
        cube[name].data[:, :AFTER_MIDNIGHT, 0] += added
    outside_kw = -saved[~saved.index.isin(ids)].to_numpy(float).sum(axis=0)
    return replace(fleet, cube=cube, snapback_kwh=added, snapback_kw=added.sum(axis=0) + outside_kw)


def _promised(inputs: DayInputs, event: Event) -> pd.DataFrame:
    """Return the kWh that yesterday's called run expected to be saved this morning, by premise_id and hour.

    Homes with rows in an events file are left out. The table is empty unless the plan used the dynamic model.
    """
    called, hours = (inputs.store, event.day.date, event.run_id or ""), range(AFTER_MIDNIGHT)
    if event.call is None or read_manifest(*called).plans["dispatch"].model != "dynamic":
        return pd.DataFrame(index=pd.Index([], dtype=str), columns=hours, dtype=float)
    rows = read_run_table(*called, PROFILE)
    rows["hour"] = (rows["start"] - instant(inputs.day.span.start)) // pd.Timedelta(hours=1)
    by_hour = rows[rows["hour"] >= 0].pivot(index="premise_id", columns="hour", values="expected_kwh")
    as_called = event.affected.index.difference(pd.Index(event.file_rows["premise_id"]))
    return by_hour.reindex(index=as_called, columns=hours).fillna(0)


def _modelled(
    inputs: DayInputs, fleet: FleetForecast, event: Event, calibration: Calibration
) -> pd.DataFrame:
    """Return the kWh saved this morning, by premise_id and hour, as the response model predicts it.

    Today's forecast stands in for yesterday's.
    """
    ids, day, homes = fleet.premises.index, inputs.day.span, expected_homes(inputs, fleet, calibration)
    offset_f = event.offsets_f(ids, Span(day.start - day.hours * HOUR, day.start + AFTER_MIDNIGHT * HOUR))
    saved_kwh = deliver(homes, offset_f, response_model(calibration.posteriors)).saved_kwh
    return pd.DataFrame(saved_kwh[:, day.hours :].astype(np.float64), ids)
