"""Offers, a cap and a tight feeder on the referee, after three events: python -m benchmarks.operating."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.loop import FIRST_DAYS
from benchmarks.referee.regions import REGIONS
from benchmarks.support.programme import HOMES, HORIZON, Programme, one_server

HOLDOUT = "contract.holdout = 0.15"


def learn(programme: Programme, dates: list[str]) -> None:
    programme.configure(HOLDOUT)
    for date in dates:
        run = programme.setback("run", "--date", date)
        programme.setback("call", "--date", date)
        programme.play(run)


def offered(programme: Programme, date: str) -> tuple[dict, dict]:
    """Ask what can be offered, plan the day for that, and play it. Also gives the first run."""
    programme.configure()
    run, window = programme.setback("run", "--date", date), programme.window
    offer = programme.setback(
        "offer", "--date", date, "--from", f"{programme.first}:00", "--to", f"{programme.first + 4}:00"
    )
    hours = f'goal.window = "{programme.first}-{programme.first + 4}"'
    programme.configure('goal.kw = "max"', hours, goal=False)
    true_kw = programme.play(programme.setback("run", "--date", date), meters=False).sum().to_numpy()[window]
    figures = {key: offer[key] for key in ("expected_kw", "firm_kw")}
    return {
        "date": date,
        "learnt": run["events_learned"],
        **figures,
        "mean_kw": true_kw.mean(),
        "least_kw": true_kw.min(),
    }, run


def usual_kw(programme: Programme, date: str) -> pd.DataFrame:
    """(homes, HORIZON) what the homes truly use without an event."""
    hours = pd.date_range(date, periods=HORIZON, freq="h", tz=programme.timezone).tz_convert("UTC")
    read = pd.read_parquet(
        programme.folder / "meter/usual.parquet", filters=[("timestamp", "in", list(hours))]
    )
    return read.pivot(index="premise_id", columns="timestamp", values="kwh")


def capped(programme: Programme, date: str) -> str:
    """The fleet is the whole system, and its load is known."""
    load_kw = usual_kw(programme, date).sum()
    load_kw.rename("load_kw").to_csv(programme.folder / "load.csv")
    cap_kw = 0.95 * load_kw[:24].max()
    programme.configure(f"goal.cap_kw = {cap_kw}", 'inputs.system_load = "load.csv"', goal=False)
    true_kw = (
        load_kw.to_numpy()
        - programme.play(programme.setback("run", "--date", date), meters=False).sum().to_numpy()
    )
    cut_kw = load_kw[:24].max() - cap_kw
    return (
        f"{date}: cap {cap_kw:.0f} kW, true peak {true_kw.max():.0f}, over by "
        f"{(true_kw.max() - cap_kw) / cut_kw:.0%} of the cut"
    )


def tight_feeder(programme: Programme, run: dict) -> str:
    """One feeder's limit is 15% under its forecast peak."""
    feeder = pd.read_csv(programme.folder / "premises.csv").query("feeder == 'F0'")["premise_id"]
    forecast = xr.open_zarr(f"{run['path']}/forecast.zarr")["load"].sel(moment="mean").to_pandas()
    limit_kw = 0.85 * forecast[forecast.index.isin(feeder)].sum().max()
    (programme.folder / "feeders.csv").write_text(f"feeder,limit_kw\nF0,{limit_kw}\n")
    programme.configure('inputs.feeders = "feeders.csv"')
    saved = programme.play(programme.setback("run", "--date", run["date"]), meters=False)
    load_kw = usual_kw(programme, run["date"]).loc[feeder].sum().to_numpy()
    true_kw, fleet_kw = load_kw - saved[saved.index.isin(feeder)].sum().to_numpy(), saved.sum().to_numpy()
    return (
        f"{run['date']}: the feeder peaks at {true_kw[:24].max() / limit_kw:.1%} of its limit, and "
        f"{load_kw[:24].max() / limit_kw:.1%} without the plan; the fleet delivers "
        f"{np.round(fleet_kw[programme.window] / programme.goal_kw, 2)} of its goal"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", nargs="+", choices=REGIONS, default=["tampa", "virginia"])
    parser.add_argument("--weather", type=Path, help="an .epw file for austin")
    parser.add_argument("--hard", action="store_true", help="unruly homes, planned on the forecast")
    parser.add_argument("--homes", type=int, default=HOMES)
    parser.add_argument("--days", type=int, default=5)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, one_server():
        for name in args.fleets:
            programme = Programme.make(name, Path(scratch) / name, args.weather, args.homes, hard=args.hard)
            dates = list(pd.date_range(FIRST_DAYS[name], periods=4 + args.days).strftime("%Y-%m-%d"))
            learn(programme, dates[:3])
            rows, runs = zip(*(offered(programme, date) for date in dates[4:]), strict=True)
            table = pd.DataFrame(rows)
            print(f"\n{name}\n{table.round().to_string(index=False)}")
            print(
                f"firm met in every hour on {(table['least_kw'] >= table['firm_kw']).sum()} of {len(table)} "
                f"days, and on average on {(table['mean_kw'] >= table['firm_kw']).sum()}; it averages "
                f"{(table['firm_kw'] / table['mean_kw']).mean():.0%} of what was delivered",
                flush=True,
            )
            for run in runs[-2:] if REGIONS[name].cooling else ():
                print(capped(programme, run["date"]), tight_feeder(programme, run), sep="\n", flush=True)


if __name__ == "__main__":
    main()
