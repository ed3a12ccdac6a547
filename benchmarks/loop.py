"""Seven events in a row through the real commands: python -m benchmarks.loop [--weather austin.epw]."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.support.programme import FLEETS, Programme, one_server

FIRST_DAYS = {
    "austin": "2018-08-14",
    "virginia": "2018-12-04",
    "tampa": "2018-08-14",
    "colorado": "2018-12-04",
    "simulator": "2025-08-19",
}


def play_events(programme: Programme, dates: list[str]) -> pd.DataFrame:
    """A row an event. Errors are shares: of the goal for the promise, and of the truth for the measures."""
    programme.configure("contract.holdout = 0.15")
    window, rows = programme.window, []
    for date in dates:
        run = programme.setback("run", "--date", date)
        programme.setback("call", "--date", date)
        truth, plan = programme.play(run).sum().to_numpy(), run["plans"]["dispatch"]
        promised, low, high = (
            np.array(plan[key])[window[:24]] for key in ("expected_kwh", "low_kwh", "high_kwh")
        )
        rows.append(
            {
                "date": date,
                "learnt": run["events_learned"],
                "asked": plan["enrolled"],
                "promised": promised.sum(),
                "low": low.sum(),
                "high": high.sum(),
                "true": truth[window].sum(),
                "hourly error": np.abs(truth[window] - promised).mean() / programme.goal_kw,
                "cost share": programme.cost_share(truth),
            }
        )
    table = pd.DataFrame(rows).set_index("date")
    totals = [
        event["total"]
        for event in programme.setback("settle", "--from", dates[0], "--to", dates[-1])["events"]
    ]
    table["settled"] = [total["delivered_kwh"] for total in totals]
    table["baseline"] = [total["baseline_kwh"] for total in totals]
    return table


def report(name: str, table: pd.DataFrame) -> None:
    def rms(column: str) -> float:
        return float(np.sqrt(((table[column] / table["true"] - 1) ** 2).mean()))

    inside = table["true"].between(table["low"], table["high"])
    print(f"\n{name}\n{table.round(3).to_string()}")
    print(
        f"hourly error from the third event on: {table['hourly error'][2:].mean():.1%}; inside the band: "
        f"{inside.sum()} of {len(table)}; "
        f"RMS error settled: {rms('settled'):.1%}, baseline: {rms('baseline'):.1%}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", nargs="+", choices=FLEETS, default=["tampa", "virginia", "simulator"])
    parser.add_argument("--weather", type=Path, help="an .epw file for austin")
    parser.add_argument("--events", type=int, default=7)
    parser.add_argument("--first", help="the first day, in place of each fleet's own")
    parser.add_argument("--keep", type=Path, help="a folder in which to leave the fleets and their stores")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, one_server():
        for name in args.fleets:
            programme = Programme.make(name, (args.keep or Path(scratch)).absolute() / name, args.weather)
            dates = list(
                pd.date_range(args.first or FIRST_DAYS[name], periods=args.events).strftime("%Y-%m-%d")
            )
            report(name, play_events(programme, dates))


if __name__ == "__main__":
    main()
