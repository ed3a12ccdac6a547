"""The daily run with `window = "peak"`, on a simulated fleet in a made-up system."""

import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd

from flows import backfill, day_ahead
from tasks.events.calls import call_day
from tasks.store import open_store
from tasks.store.runs import require_run
from tasks.store.settlements import latest_settled
from tests.fleets import DAY
from tests.flows.test_monitoring import events, last_run, of_run
from tests.processes import wait_for
from tests.tasks.peaks.loads import made_up_load, write_load

HOTTER = DAY - dt.timedelta(days=1)


def for_peaks(fleet, kw, levels, more=""):
    load = made_up_load("2025-05-01", kw=kw, zone="America/Los_Angeles", levels=levels)
    write_load(fleet.folder / "load.parquet", load)
    fleet.edit("[inputs]", '[inputs]\nsystem_load = "load.parquet"\n')
    fleet.config.write_text(f"{fleet.config.read_text()}\n[peaks]\n{more}")
    return load


def test_a_likely_peak_is_planned_and_a_day_that_is_not_chosen_still_settles(api, plan, fleet):
    hot = DAY - dt.timedelta(days=4)
    for_peaks(fleet, 1e6, {hot: 1.5, DAY: 1.7}, "max_calls = 1")
    chosen = day_ahead(hot, fleet.config, kw=3, window="peak")
    run = last_run(api)
    assert chosen.peak.call
    assert chosen.plans["dispatch"].enrolled
    assert chosen.event_hours == list(chosen.peak.clock_hours)
    assert 17 in chosen.event_hours
    wait_for(lambda: "setback.peak.likely" in events(api, run))
    assert events(api, run)["setback.peak.likely"]["payload"]["chance"] == chosen.peak.chance
    assert "Call on" in next(own["data"] for own in of_run(api, "artifacts", run) if own["key"] == "peak")

    call_day(fleet.settings, hot)
    barred = day_ahead(DAY, fleet.config, settle=True, kw=3, window="peak")
    run, store = last_run(api), open_store(fleet.settings.store)
    assert (barred.peak.call, barred.plans["dispatch"].enrolled, barred.held_out) == (False, 0, 0)
    assert pd.read_csv(Path(barred.path) / "dispatch.csv").empty
    assert "peaks.max_calls" in require_run(store, DAY).notes[0]
    assert "No event is planned" in (Path(barred.path) / "report.html").read_text()
    assert latest_settled(store, hot) is not None
    wait_for(lambda: {"setback.day.published", "setback.peak.likely"} <= set(events(api, run)))
    assert "setback.goal.out-of-reach" not in events(api, run)


def test_a_backfill_keeps_to_the_limit_and_alerts_nobody_of_a_peak(api, plan, fleet):
    for_peaks(fleet, 1e6, {HOTTER: 1.5, DAY: 1.7}, "max_calls = 1")
    first = backfill(HOTTER, DAY, fleet.config, kw=3, window="peak")
    assert (first.published, first.chosen) == ([HOTTER, DAY], [HOTTER])
    run = last_run(api)
    wait_for(lambda: "setback.day.published" in events(api, run))
    assert "setback.peak.likely" not in events(api, run)
    again = backfill(HOTTER, DAY, fleet.config, kw=3, window="peak")
    assert (again.skipped, again.chosen) == ([HOTTER, DAY], [HOTTER])


def test_a_large_fleet_holds_less_than_it_could_so_that_its_snapback_makes_no_peak(plan, fleet):
    load = for_peaks(fleet, 12, {DAY: 1.6})
    fleet.edit("# allowed_hours = [14, 15, 16, 17, 18, 19]", "allowed_hours = [15, 16, 17, 18]")
    load_kw = load.loc[str(DAY), "actual_kw"].to_numpy()
    most = day_ahead(DAY, fleet.config, kw="max", window="15:00-19:00")
    assert (load_kw - np.array(most.plans["dispatch"].expected_kwh)).max() > load_kw.max()
    held = day_ahead(DAY, fleet.config, kw="max", window="peak")
    assert held.peak.kw < most.goal.held_kw
    assert (load_kw - np.array(held.plans["dispatch"].expected_kwh)).max() < load_kw.max()
