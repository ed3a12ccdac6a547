"""Settle events in which nobody was told anything, whose truth is zero: python -m benchmarks.placebo."""

import argparse
import datetime as dt
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.support.programme import FLEETS, Programme
from scheduling.delivery import AFTER_MIDNIGHT, Observed, measure
from tasks.cluster import Cluster, cluster, no_progress
from tasks.days import HOUR, Day
from tasks.events.baseline import against_baseline
from tasks.events.observe import EventReadings, observe
from tasks.forecast.fit import fit_models
from tasks.inputs.day import gather_inputs
from tasks.inputs.events.event import Event
from tasks.settings import load_settings
from tasks.settings.schema import Dask
from tasks.store.history.parts import KEYS

LAST_DAYS = {"austin": "2018-08-30", "tampa": "2018-08-30", "simulator": "2025-08-26"}
SIZES = [(1000, 0.15), (1000, 0.05), (1000, 0.3), (300, 0.15), (300, 0.3), (180, 0.15), (100, 0.3)]
ASKED_SHARE = 0.75
STARTS_COOLING, STARTS_HEATING = (12, 14, 16, 17), (5, 6, 16, 17)


def see_days(programme: Programme, dates: list[dt.date], workers: Cluster) -> Iterator[EventReadings]:
    """Every home's readings and forecast on each day, as if all had been asked. A week is read at once."""
    settings = load_settings(programme.folder / "setback.toml")
    days = (Day(date, settings.timezone, settings.inputs.lag_hours) for date in dates)
    for _, (*earlier, last) in groupby(days, key=lambda day: day.model_date):
        inputs, events = gather_inputs(settings, last.date, hindsight=True), []
        for day in (*earlier, last):
            start = day.span.start + programme.first * HOUR
            told = {"start": start, "end": start + 4 * HOUR, "offset_f": 1.0}
            events.append(Event(day, pd.DataFrame({"premise_id": inputs.premises.table.index, **told})))
        models, until = fit_models(inputs, workers, no_progress), last.and_after(AFTER_MIDNIGHT).end
        yield from observe(inputs, models, events, until, workers, no_progress, sample=(KEYS, KEYS))


def placebos(seen: EventReadings, first: int, rng: np.random.Generator) -> list[dict]:
    """Like a plan, a placebo with a hold-out asks the homes with the most thermal load in its window."""
    everyone = seen.observed
    window = (np.arange(everyone.homes.horizon) >= first) & (np.arange(everyone.homes.horizon) < first + 4)
    whole = replace(everyone, offset_f=np.outer(np.ones(len(seen.ids)), window))
    rows = [_row("forecast", 1000, 0, whole, seen, window)]
    baseline = against_baseline(replace(seen, observed=whole))[window].sum()
    rows.append({"method": "baseline", "homes": 1000, "holdout": 0, "error": baseline / len(seen.ids) / 4})
    for homes, share in SIZES:
        chosen = rng.permutation(len(seen.ids))[:homes]
        held_out, thermal = (
            rng.random(homes) < share,
            np.nan_to_num(everyone.thermal[chosen][:, window].sum(axis=1)),
        )
        asked = ~held_out & (thermal >= np.quantile(thermal, 1 - ASKED_SHARE))
        arrays = (getattr(everyone, name)[chosen] for name in ("kwh", "load", "variance", "thermal"))
        observed = Observed(everyone.homes.take(chosen), np.outer(asked, window) * 1.0, *arrays, held_out)
        rows.append(_row("holdout", homes, share, observed, seen, window))
    return rows


def _row(
    method: str, homes: int, share: float, observed: Observed, seen: EventReadings, window: np.ndarray
) -> dict:
    measured = measure(observed, seen.evidence)
    total, *hours = (measured.total(part) for part in (window, *np.eye(len(window), dtype=bool)[window]))
    net = measured.total(observed.affected.any(axis=0))
    return {
        "method": method,
        "homes": homes,
        "holdout": share,
        "error": total.kwh / homes / 4,
        "covered": float(total.low <= 0 <= total.high),
        "hours covered": np.mean([hour.low <= 0 <= hour.high for hour in hours]),
        "net": net.kwh / homes,
        "net covered": float(net.low <= 0 <= net.high),
    }


def summary(table: pd.DataFrame) -> str:
    """Errors are in kW for each home of the fleet, over the window, and the net figure's in kWh."""
    figures = table.groupby(["method", "homes", "holdout"]).agg(
        events=("error", "size"),
        bias=("error", "mean"),
        its_error=("error", "sem"),
        rms=("error", lambda errors: np.sqrt((errors**2).mean())),
        covered=("covered", "mean"),
        hours_covered=("hours covered", "mean"),
        net_bias=("net", "mean"),
        its_net_error=("net", "sem"),
        net_covered=("net covered", "mean"),
    )
    return figures.round(3).to_string()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", nargs="+", choices=FLEETS, default=["tampa", "virginia"])
    parser.add_argument("--weather", type=Path, help="an .epw file for austin")
    parser.add_argument("--days", type=int, default=50, help="each has four placebos")
    args = parser.parse_args()
    rng, tables = np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as scratch, cluster(Dask()) as workers:
        for name in args.fleets:
            programme, rows = Programme.make(name, Path(scratch) / name, args.weather), []
            programme.configure()
            dates = pd.date_range(end=LAST_DAYS.get(name, "2018-12-30"), periods=args.days).date
            for seen in see_days(programme, list(dates), workers):
                rows += [
                    row
                    for first in (STARTS_HEATING if programme.first < 12 else STARTS_COOLING)
                    for row in placebos(seen, first, rng)
                ]
            tables.append(pd.DataFrame(rows))
            print(f"\n{name}\n{summary(tables[-1])}", flush=True)
    print(f"\nall\n{summary(pd.concat(tables))}")


if __name__ == "__main__":
    main()
