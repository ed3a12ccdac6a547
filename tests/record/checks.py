"""What a store says after a daily run, held against plain arithmetic and against a fresh store."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from tasks.cluster import no_progress
from tasks.errors import InputError
from tasks.events import season, settlement
from tasks.events.due import due_dates
from tasks.inputs.compaction import compact_history
from tasks.inputs.day import gather_inputs
from tasks.store.settlements import latest_settled
from tests.fleets import (
    InProcess,
    calibrate_response,
    fit_models,
    forecast_fleet,
    with_snapback,
)
from tests.record.world import DAY

# A figure may be this far from the true saving for each hour of a home that it covers.
KWH_A_CELL = 0.04


def differences(ours, theirs, where=""):
    """This lists the places in which two documents differ by more than rounding."""
    if isinstance(ours, dict) and isinstance(theirs, dict) and ours.keys() == theirs.keys():
        return [found for key in ours for found in differences(ours[key], theirs[key], f"{where}.{key}")]
    if isinstance(ours, list | tuple) and isinstance(theirs, list | tuple) and len(ours) == len(theirs):
        return differences(dict(enumerate(ours)), dict(enumerate(theirs)), where)
    if isinstance(ours, float) and isinstance(theirs, float):
        same = abs(ours - theirs) <= 1e-4 + 1e-5 * abs(theirs) or (np.isnan(ours) and np.isnan(theirs))
    else:
        same = ours == theirs
    return [] if same else [f"{where} is {ours}, not {theirs}"]


@dataclass
class Record:
    """This is what a store says after a daily run. `events` and `homes` are by date."""

    cube: object
    calibration: object
    unsettled: set
    events: dict
    homes: dict
    season: object


def daily_run(project, world, folders):
    """`folders` keeps the place within the store of each date's latest settlement."""
    inputs = gather_inputs(project, world.today)
    compact_history(inputs, InProcess(), no_progress)
    models = fit_models(inputs, InProcess(), no_progress)
    forecast = forecast_fleet(inputs, models, InProcess(), no_progress)
    calibration = calibrate_response(inputs, models, forecast, InProcess(), no_progress)
    cube = with_snapback(inputs, forecast, calibration).cube
    unsettled, store = set(due_dates(inputs)), Path(inputs.store.url)
    if unsettled:
        try:
            settled = settlement.settle_days(
                project, sorted(unsettled), InProcess(), no_progress, strict=False
            )
        except InputError:
            pass  # The arithmetic says whether these days could have been settled.
        else:
            folders |= {event.date: Path(settled.path).relative_to(store) for event in settled.events}
            unsettled -= {event.date for event in settled.events}
    dates = [date for date in world.ended() if date in folders and date not in unsettled]
    tables = {date: pd.read_parquet(store / folders[date] / "premises.parquet") for date in dates}
    return Record(
        cube,
        calibration,
        unsettled,
        {date: latest_settled(inputs.store, date) for date in dates},
        {date: rows[rows["date"] == date].set_index("premise_id") for date, rows in tables.items()},
        season.publish_season(project, world.today + 2 * DAY),
    )


def against_scratch(world, ours, fresh):
    """This yields a check's name, a date and a description for each way in which the stores differ."""

    def figures(record, date):
        if date not in record.events:
            return None
        homes = record.homes[date].select_dtypes("number").to_dict("index")
        event = record.events[date].model_dump(exclude={"fingerprint", "made_from", "warnings"})
        return {"total": event["total"], "net": event["net"]} | event | {"homes": homes}

    def parts(record):
        listed = [world.names[home] for home in sorted(world.listed)]
        cube = record.cube.reindex(consumer=listed)
        yield "season", None, record.season.model_dump(exclude={"path", "name"})
        yield "calibration", None, record.calibration.model_dump(include={"posteriors", "used", "odd"})
        yield "forecast", None, {name: cube[name].data.tolist() for name in cube}
        for date in world.ended():
            yield "settlement", date, figures(record, date)

    for (name, date, own), (_, _, theirs) in zip(parts(ours), parts(fresh), strict=True):
        if found := differences(own, theirs):
            yield f"{name} from scratch", date, f"{found[0][:200]}, among {len(found)} differences"


def against_arithmetic(world, record):
    """This yields the same for each way in which the store differs from what is known to be so."""
    told, rows = world.told(), record.season.events
    if found := differences({row.date: row.asked for row in rows}, {d: len(told[d]) for d in told}):
        yield "the season's events", None, found[0]
    homes = pd.read_parquet(f"{record.season.path}/premises.parquet").query("events > 0")
    counts = {world.names[home]: events for home, events in world.events_by_home().items()}
    if found := differences(dict(zip(homes["premise_id"], homes["events"], strict=True)), counts):
        yield "events per home", None, found[0]
    totals = {date: event.total.delivered_kwh for date, event in record.events.items()}
    totals = [kwh for kwh in totals.values() if kwh is not None]
    paid = record.season.total.delivered_kwh
    if not record.unsettled and (found := differences(paid, sum(totals) if totals else None)):
        yield "the season's total", None, found[0]
    for date in world.ended():
        for name, text in event_against_arithmetic(world, record, date):
            yield name, date, text


def event_against_arithmetic(world, record, date):
    counted, nothing, doubtful = world.standing(date)
    if date not in record.events:
        if counted:
            yield "settled", f"it is not, though {len(counted)} homes can be measured"
        return
    event, homes = record.events[date], record.homes[date]
    asked = sorted(world.names[home] for home in world.told()[date])
    if (event.asked, sorted(homes.index)) != (len(asked), asked):
        yield "who was asked", f"{event.asked} homes, {sorted(homes.index)}, and not {asked}"
        return
    if nothing and not doubtful and not re.search(rf"\b{len(nothing)}\b", " ".join(event.warnings)):
        yield "warning", f"none says that {len(nothing)} homes count for nothing: {event.warnings}"
    if doubtful or not counted:
        return

    setback, total, net = (mask[counted] for mask in world.cells(date))
    unread = world.missing("meter")[counted] & net
    # A late reading needs one of a home that was told the same in that hour to stand in for it.
    stood_in = all(
        ((way & unread).any(0) <= (way & ~unread).any(0)).all() for way in (setback, net & ~setback)
    )
    figures = {"total": (event.total.delivered_kwh, total), "net": (event.net.delivered_kwh, net)}
    for name, (kwh, cells) in figures.items():
        if kwh is None and stood_in and cells.any():
            yield f"{name} exists", f"there is none, though {len(counted)} homes can be measured"

    # Wrong readings, and events that nobody has heard of, rightly give a figure other than the truth.
    past = slice(world.noon_after(date))
    unheard = any(row.start < past.stop for rows in world.unfiled for row in rows)
    if unheard or world.wrong("meter")[:, past].any() or world.wrong("weather")[:, past].any():
        return
    if (world.missing("weather")[[home % 2 for home in counted]] & net).any():
        return
    saved = world.saved()[counted]
    for name, (kwh, cells) in figures.items():
        if kwh is not None and not (cells & unread).any() and is_off(kwh, saved[cells]):
            yield name, f"{kwh:.2f} kWh, and not {saved[cells].sum():.2f} over {cells.sum()} hours of homes"
    for row, home in enumerate(counted):
        kwh, true = homes.loc[world.names[home], "net_kwh"], saved[row, net[row]]
        if not unread[row].any() and is_off(kwh, true):
            yield "a home's net", f"{world.names[home]} has {kwh:.2f} kWh, and not {true.sum():.2f}"
            break


def is_off(kwh, true):
    return not abs(kwh - true.sum()) <= KWH_A_CELL * (len(true) + 2)
