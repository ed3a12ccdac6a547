"""What homes that changed are promised, against the same homes unchanged.

python -m benchmarks.changes FLEET_FOLDER DAY, or `simulator` in place of the folder.
"""

import argparse
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.support.replay import (
    LAG_HOURS,
    Fleet,
    fit_fleet,
    read_fleet,
    simulated_fleet,
    simulated_hours,
)
from scheduling.simulator import Change, simulate_homes
from scheduling.simulator.changes import Circuits, changed
from scheduling.thermal.conditions import Bools, Floats

DAY = 24
SEED = 11
CASES = {
    "has solar": Change("solar", 0),
    "got solar two months ago": Change("solar", -60 * DAY),
    "got solar six days ago": Change("solar", -6 * DAY),
    "got a car two months ago": Change("car", -60 * DAY),
    "got a car six days ago": Change("car", -6 * DAY),
    "lost power for all of the last day read": Change("outage", -DAY),
    "lost power for its last ten hours": Change("outage", -10),
    "dead meter for two months, repaired ten days ago": Change("dead meter", -70 * DAY, -10 * DAY),
    "empty for four weeks, back for a week": Change("empty", -35 * DAY, -7 * DAY),
    "dead meter, fifth day": Change("dead meter", -3 * DAY),
    "dead meter for two months": Change("dead meter", -60 * DAY),
    "empty, tenth day": Change("empty", -8 * DAY),
    "empty for four weeks": Change("empty", -28 * DAY),
    "equipment off, tenth day": Change("hvac off", -8 * DAY),
    "equipment off for four weeks": Change("hvac off", -28 * DAY),
}
"""Hours count back from the reading cut-off, which is a day before the day forecast."""


@dataclass(frozen=True)
class Promise:
    """Each (n,)."""

    response: Floats
    """The mean size over the peak hours, in kWh/°F; zero for a home left out."""
    dispatched: Bools
    """The home is not left out, and is promised something."""
    findings: list[set[str]]
    """With any reason for leaving the home out."""


def promise(fleet: Fleet, day: pd.Timestamp, model_age_days: int) -> Promise:
    start, stop = fleet.midnight(day), fleet.midnight(day + pd.Timedelta(days=1))
    cutoff, homes = start - LAG_HOURS, len(fleet.kwh)
    models = fit_fleet(fleet, cutoff - DAY * model_age_days)
    peak = slice(14, 19) if fleet.temp_f[:, start:stop].mean() > 65 else slice(6, 10)
    response, findings = np.zeros(homes), [{"not fitted"} for _ in range(homes)]
    for _, rows, forecast in fleet.forecasts(models, start, stop):
        for at, (row, reason) in enumerate(zip(rows, forecast.reasons, strict=True)):
            response[row] = 0 if reason else np.abs(forecast.response[at, peak, 0]).mean()
            findings[row] = {found.kind for found in (*models[row].findings, *forecast.findings[at])}
            findings[row] |= {reason} if reason else set()
    return Promise(response, response > 0, findings)


def with_change(fleet: Fleet, change: Change, cutoff: int, seed: int = 0) -> Fleet:
    """Every home with the change. Panels need the fleet's sunshine."""
    start, stop = (hour and max(cutoff + hour, 0) for hour in (change.start, change.stop))
    kwh, clock_hour = np.empty(fleet.kwh.shape), fleet.times.hour.to_numpy()
    for row, station in enumerate(fleet.station):
        home = Circuits(fleet.kwh[row] - fleet.hvac_kwh[row], fleet.hvac_kwh[row], np.zeros(kwh.shape[1]))
        sun = np.zeros(kwh.shape[1]) if fleet.ghi_w_m2 is None else fleet.ghi_w_m2[station] / 1000
        rng = np.random.default_rng([seed, row])
        kwh[row] = changed(
            home, Change(change.kind, start, stop), np.nan_to_num(sun), clock_hour, rng
        ).metered_kwh
    return replace(fleet, kwh=kwh)


def with_events(fleet: Fleet, cutoff: int) -> Fleet:
    """Twelve hours blanked from early afternoon on the twelve most extreme days of the last six weeks."""
    kwh = fleet.kwh.copy()
    starts = cutoff - DAY * np.arange(1, 43)
    extremity = [abs(np.nanmean(fleet.temp_f[:, start : start + DAY]) - 62) for start in starts]
    for start in starts[np.argsort(extremity)[-12:]]:
        kwh[:, start + 13 : start + 25] = np.nan
    return replace(fleet, kwh=kwh)


def chosen(fleet: Fleet, rows: np.ndarray) -> Fleet:
    return replace(fleet, kwh=fleet.kwh[rows], hvac_kwh=fleet.hvac_kwh[rows], station=fleet.station[rows])


def load_fleet(source: str, homes: int) -> Fleet:
    if source != "simulator":
        return read_fleet(Path(source), homes)
    times, weather = simulated_hours(120, seed=SEED)
    fleet = simulated_fleet(times, weather, simulate_homes(0, homes, weather, seed=SEED))
    return replace(fleet, ghi_w_m2=np.tile(weather.ghi_w_m2, (len(weather.temp_f), 1)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fleet")
    parser.add_argument("day", type=pd.Timestamp)
    parser.add_argument("--homes", type=int, default=60, help="how many are changed")
    parser.add_argument("--sound", type=int, default=320, help="how many are looked at unchanged")
    parser.add_argument("--model-age-days", type=int, default=6)
    options = parser.parse_args()
    everyone, day, age = load_fleet(options.fleet, options.sound), options.day, options.model_age_days
    cutoff = everyone.midnight(day) - LAG_HOURS

    sound = promise(everyone, day, age).findings
    kinds = dict(Counter(kind for found in sound for kind in found))
    print(f"{sum(map(bool, sound))} of {len(sound)} unchanged homes are flagged: {kinds}\n")

    plain = (np.nanmin(everyone.kwh, axis=1) >= 0) & (np.nansum(everyone.hvac_kwh, axis=1) > 0)
    plain &= [not found for found in sound]
    fleet = chosen(everyone, np.flatnonzero(plain)[: options.homes])
    skies = [fleet.ghi_w_m2, None] if fleet.ghi_w_m2 is not None else [None]
    usual = [promise(replace(fleet, ghi_w_m2=sky), day, age) for sky in skies]
    cases = {"events blanked": with_events(fleet, cutoff)} | {
        name: with_change(fleet, change, cutoff)
        for name, change in CASES.items()
        if change.kind != "solar" or fleet.ghi_w_m2 is not None
    }
    print(f"| the home ({len(fleet.kwh)}) | {'with sunshine | ' * (len(skies) - 1)}without |")
    for name, case in cases.items():
        cells = []
        for sky, unchanged in zip(skies, usual, strict=True):
            now = promise(replace(case, ghi_w_m2=sky), day, age)
            share = now.response.sum() / unchanged.response.sum()
            cells.append(f"{share:.0%} / {now.dispatched.sum()} / {sum(map(bool, now.findings))}")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
