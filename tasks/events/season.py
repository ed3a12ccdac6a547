"""The season so far: each event promised and delivered, and how the burden fell."""

import datetime as dt
from collections.abc import Sequence
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from tasks.events.season_page import season_page
from tasks.inputs.events import Event, gather_events
from tasks.inputs.limits import events_by_home, season_of
from tasks.publish.pages import write_page
from tasks.settings import Settings
from tasks.store import Store, open_store
from tasks.store.objects import SEASONS
from tasks.store.runs import PREMISES, new_run_id, read_manifest, read_run_file
from tasks.store.settlements import Season, SeasonEvent, Totals, latest_settled


def publish_season(settings: Settings, date: dt.date | None) -> Season:
    """Up to `date`. Without one, the whole season of the latest event. Nothing is settled here."""
    store, contract = open_store(settings.store), settings.contract
    today = dt.datetime.now(ZoneInfo(settings.timezone)).date()
    events = gather_events(
        settings,
        store,
        season_of(date, contract.season_starts)[0] if date else dt.date.min,
        date or dt.date.max,
        [],
    )
    as_of = date or (events[-1].day.date if events else today)
    first, last = season_of(as_of, contract.season_starts)
    events = [event for event in events if event.day.date >= first]
    rows, homes = [_describe(store, event) for event in events], _homes(store, events, contract.max_events)
    key = f"{SEASONS}/{first}/{new_run_id()}"
    season = Season(
        path=store.locate(key),
        name=settings.name,
        first=first,
        last=last,
        as_of=as_of,
        events=rows,
        total=_sum([row.settled for row in rows if row.settled]),
        homes=len(homes),
        homes_by_events=np.bincount(homes["events"]).tolist(),
        max_events=contract.max_events,
        homes_at_limit=int((homes["events_left"] == 0).sum()),
        events_left=int(homes["events_left"].sum()) if contract.max_events else None,
    )
    table = [
        row.model_dump(exclude={"settled"}) | (row.settled.model_dump() if row.settled else {})
        for row in rows
    ]
    by_event = pd.DataFrame(table, columns=["date", "asked", *Totals.model_fields, "outside_band"])
    frames = {"events": by_event.astype(dict.fromkeys(Totals.model_fields, float)), "premises": homes}
    store.mark()
    write_page(season_page(season), season, frames, store, key)
    return season


def _describe(store: Store, event: Event) -> SeasonEvent:
    date, asked = event.day.date, len(event.affected)
    run = read_manifest(store, date, event.run_id) if event.run_id else None
    settled = latest_settled(store, date)
    # An event that was called anew, or corrected in its file, has to be settled again.
    if settled and (settled.fingerprint != event.fingerprint() or settled.total.delivered_kwh is None):
        settled = None
    return SeasonEvent(
        date=date,
        asked=asked,
        promised_kwh=run.in_goal_hours(run.plans["dispatch"].expected_kwh) if run else None,
        settled=settled.total if settled else None,
        outside_band=bool(settled and settled.outside_band),
    )


def _homes(store: Store, events: Sequence[Event], max_events: int | None) -> pd.DataFrame:
    """Those that were asked, and the others that the latest called run had available."""
    counts = events_by_home(events)
    if called := [event for event in events if event.run_id]:
        premises = pd.read_parquet(
            read_run_file(store, called[-1].day.date, called[-1].run_id or "", PREMISES)
        )
        counts = counts.reindex(
            counts.index.union(pd.Index(premises["premise_id"][premises["available"]])), fill_value=0
        )
    table = counts.sort_index().rename_axis("premise_id").reset_index(name="events")
    return table.assign(events_left=(max_events - table["events"]).clip(lower=0) if max_events else np.nan)


def _sum(events: Sequence[Totals]) -> Totals:
    """Events are measured with errors of their own, but their promises share the model's."""
    table = pd.DataFrame(
        [event.model_dump() for event in events], columns=list(Totals.model_fields), dtype=float
    )
    sums = table.sum(min_count=1)
    reach = float(np.sqrt(((table["high_kwh"] - table["delivered_kwh"]) ** 2).sum()))
    sums["low_kwh"], sums["high_kwh"] = sums["delivered_kwh"] - reach, sums["delivered_kwh"] + reach
    return Totals.model_validate({name: None if np.isnan(kwh) else kwh for name, kwh in sums.items()})
