"""Seven events in a row through the real commands: python -m benchmarks.loop [--hard] [--weather austin.epw].

With --hard, the referee's homes are unruly and each day is planned on its forecast. Their reports are used
unless --no-reports is given.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.referee import fleet as referee
from benchmarks.referee.occupants import premises
from benchmarks.support.programme import FLEETS, HOMES, SIMULATOR, Programme, one_server

FIRST_DAYS = {
    "austin": "2018-08-14",
    "virginia": "2018-12-04",
    "tampa": "2018-08-14",
    "colorado": "2018-12-04",
    "simulator": "2025-08-13",
}
# Each plan then learns from all the earlier events, whose readings come a day late.
DAYS_APART = 2


def play_events(programme: Programme, dates: list[str], dead: pd.Series | None) -> pd.DataFrame:
    """A row an event. The hourly miss is a share of the goal, and the snapback's a ratio to the promise."""
    window, after, rows = programme.window, programme.first + 4, []
    for date in dates:
        run = programme.setback("run", "--date", date)
        programme.setback("call", "--date", date)
        truth, plan = programme.play(run).sum().to_numpy(), run["plans"]["dispatch"]
        promised = np.array(plan["expected_kwh"] + plan["after_midnight_kwh"])
        low, high = (np.array(plan[key])[window[:24]] for key in ("low_kwh", "high_kwh"))
        rows.append(
            {
                "date": date,
                "learnt": run["events_learned"],
                "asked": plan["enrolled"],
                "promised": promised[window].sum(),
                "true": truth[window].sum(),
                "true net": truth.sum(),
                "hourly miss": np.abs(truth - promised)[window].mean() / programme.goal_kw,
                "hours in band": ((low <= truth[window]) & (truth[window] <= high)).mean(),
                "first snapback": truth[after] / promised[after],
                "snapback": truth[after:].sum() / promised[after:].sum(),
            }
        )
        if dead is not None:
            asked = dead.index.isin(pd.read_csv(f"{run['path']}/dispatch.csv")["premise_id"])
            rows[-1] |= {
                "dead asked": asked[dead].mean() / asked[~dead].mean(),
                "listed": run["dead_thermostats"],
            }
    table = pd.DataFrame(rows).set_index("date")
    events = programme.setback("settle", "--from", dates[0], "--to", dates[-1])["events"]
    table["settled"] = [event["total"]["delivered_kwh"] for event in events]
    table["baseline"] = [event["total"]["baseline_kwh"] for event in events]
    table["net"] = [event["net"]["delivered_kwh"] for event in events]
    table["net in band"] = [
        event["net"]["low_kwh"] <= true <= event["net"]["high_kwh"]
        for event, true in zip(events, table["true net"], strict=True)
    ]
    return table


def report(name: str, table: pd.DataFrame) -> None:
    def rms(column: str) -> float:
        return float(np.sqrt(((table[column] / table["true"] - 1) ** 2).mean()))

    later = table[2:].mean()
    print(f"\n{name}\n{table.round(2).to_string()}")
    print(
        f"From the third event on: hourly miss {later['hourly miss']:.1%}, hours in the band "
        f"{later['hours in band']:.0%}, snapback over its promise {later['first snapback']:.2f} in the first "
        f"hour and {later['snapback']:.2f} in all.\n"
        f"RMS error settled: {rms('settled'):.1%}, baseline: {rms('baseline'):.1%}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", nargs="+", choices=FLEETS, default=["tampa", "virginia", "simulator"])
    parser.add_argument("--weather", type=Path, help="an .epw file for austin")
    parser.add_argument("--hard", action="store_true")
    parser.add_argument("--no-reports", action="store_true")
    parser.add_argument("--homes", type=int, default=HOMES)
    parser.add_argument("--events", type=int, default=7)
    parser.add_argument("--first", help="the first day, in place of each fleet's own")
    parser.add_argument("--keep", type=Path, help="a folder in which to leave the fleets and their stores")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, one_server():
        for name in args.fleets:
            folder, hard = (args.keep or Path(scratch)).absolute() / name, args.hard and name != SIMULATOR
            programme = Programme.make(name, folder, args.weather, args.homes, hard=hard)
            programme.configure("contract.holdout = 0.15", reports=not args.no_reports)
            dates = pd.date_range(args.first or FIRST_DAYS[name], periods=args.events, freq=f"{DAYS_APART}D")
            dead = premises(referee.region_of(folder), args.homes)["dead"] if hard else None
            report(name, play_events(programme, list(dates.strftime("%Y-%m-%d")), dead))


if __name__ == "__main__":
    main()
