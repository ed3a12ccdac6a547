"""What screening leaves out of sound data, and what it costs: python -m benchmarks.screening."""

import argparse
import cProfile
import datetime as dt
import pstats
import tempfile
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.placebo import placebos, see_days, summary
from benchmarks.support.programme import FLEETS, HOMES, SIMULATOR, Programme
from benchmarks.support.timing import timed
from tasks.cluster import no_progress
from tasks.days import HOUR, Span
from tasks.events.calibration import calibrate_response
from tasks.events.calls import call_day
from tasks.events.settlement import settle_days
from tasks.forecast.checks import check_day
from tasks.forecast.cube import forecast_fleet
from tasks.forecast.fit import fit_models
from tasks.inputs.day import gather_inputs
from tasks.plan.pose import pose_problem
from tasks.plan.solve import solve_plan
from tasks.publish.exports import publish_day
from tasks.publish.manifest import PlannedDay
from tasks.readers import hourly_temperatures
from tasks.screening.doubts import Overruled, joined
from tasks.screening.fleet import PANEL_HOMES, judge_fleet
from tasks.screening.load import screen_load
from tasks.screening.meter import screen_meters
from tasks.screening.report import for_metering
from tasks.screening.weather import screen_temperatures
from tasks.settings import load_settings
from tasks.store.runs import PLAN_NAMES, Manifest

ZONES = {
    "swiss_measured": "Europe/Zurich",
    "indiana_measured": "America/Indiana/Indianapolis",
    "fontana_wrong_weather": "America/Los_Angeles",
    "austin_simulated": "America/Chicago",
    "vermont_simulated": "America/New_York",
}
FIRST_EVENTS = {"virginia": "2018-12-04", SIMULATOR: "2025-08-06"}
UNSCREENED = "screening.overrule = [{}]"
HOLDOUT = "contract.holdout = 0.15"
# All the work of screening is under these calls, the reading of the panel included.
ENTRIES = {"read_panel", "judge_fleet", "screen_meters", "screen_temperatures", "require_same_ids"}
ENTRIES |= {
    "require_same_names",
    "followed_by",
    "packed",
    "unpacked",
    "quality_warnings",
    "odd_last_day",
    "bad_feed",
}


class InProcess:
    """Stands for the cluster, so that one clock sees all the work."""

    def map(self, function: Callable, job: object, items: Sequence, _progress: object) -> list:
        return [function(job, item) for item in items]


def hours_by_check(doubts: pd.DataFrame) -> dict[str, int]:
    return ((doubts["end"] - doubts["start"]) // HOUR).groupby(doubts["check"]).sum().to_dict()


def meter_doubts(rows: pd.DataFrame, zone: str) -> tuple[pd.DataFrame, int]:
    """The doubts about a fleet's whole history, and its number of hourly readings."""
    hourly = rows.groupby([rows["timestamp"].dt.floor("h"), "premise_id"], observed=True)["kwh"]
    wide = hourly.sum().where(hourly.size() == hourly.size().max()).unstack().asfreq("h")
    kwh, start = wide.to_numpy(float).T.copy(), int(wide.index[0].timestamp())
    span = Span(start, start + HOUR * len(wide))
    neighbours = judge_fleet(kwh[:PANEL_HOMES], span, zone)
    screened = screen_meters(list(map(str, wide)), kwh, kwh > np.inf, span, neighbours, Overruled())
    return joined([neighbours.doubts(Overruled()), screened.doubts()]), int(np.isfinite(kwh).sum())


def public_data(folder: Path) -> None:
    for name, zone in ZONES.items():
        doubts, readings = meter_doubts(pd.read_parquet(folder / name / "meter.parquet"), zone)
        weather = pd.read_parquet(folder / name / "weather.parquet").astype({"station_id": str})
        span = Span(
            *(int(moment.ceil("h").timestamp()) for moment in weather["timestamp"].agg(["min", "max"]))
        )
        _, odd = screen_temperatures(hourly_temperatures(weather, span.start, span.hours), span, Overruled())
        share = sum(hours_by_check(doubts).values()) / readings
        print(f"\n{name}: {share:.3%} of {readings:,} readings, {hours_by_check(doubts)}")
        print(for_metering(joined([doubts, odd]), zone).to_string(index=False))
    hours, found = 0, Counter()
    for path in sorted((folder / "system_load").glob("*.parquet")):
        frame = pd.read_parquet(path).set_index("timestamp").asfreq("h")
        for name in ("forecast_mw", "actual_mw"):
            hours += frame[name].count()
            _, doubts = screen_load(
                name, frame[name].to_numpy(float), Span(0, HOUR * len(frame)), Overruled()
            )
            found.update(hours_by_check(doubts))
    print(f"\nsystem load: {found.total() / hours:.3%} of {hours:,} values, {dict(found)}")


def run_day(config: Path, date: dt.date) -> Manifest:
    inputs, workers = gather_inputs(load_settings(config), date), InProcess()
    models = fit_models(inputs, workers, no_progress)
    fleet = forecast_fleet(inputs, models, workers, no_progress)
    posed = pose_problem(inputs, fleet, calibrate_response(inputs, models, fleet, workers, no_progress))
    plans = {name: solve_plan(name, inputs, posed) for name in PLAN_NAMES}
    return publish_day(
        PlannedDay(inputs, models, fleet, check_day(inputs, models, fleet, workers), posed, plans)
    )


def events(programme: Programme, dates: list[dt.date]) -> None:
    """Plan, call and play events, and settle them with screening and with all of it overruled."""
    true_kwh = []
    for date in dates:
        run = run_day(config := programme.configure(HOLDOUT), date)
        call_day(load_settings(config), date)
        true_kwh.append(programme.play(run.model_dump(mode="json")).sum()[programme.window].sum())
    screened, plain = (
        settle_days(load_settings(programme.configure(HOLDOUT, line)), dates, InProcess(), no_progress).events
        for line in ("", UNSCREENED)
    )
    for event, other, kwh in zip(screened, plain, true_kwh, strict=True):
        ours, theirs = event.total.delivered_kwh, other.total.delivered_kwh
        moved = ours / theirs - 1
        print(f"{event.date}: {ours:.1f} kWh, {theirs:.1f} unscreened ({moved:+.3%}), truly {kwh:.1f}")
    after = gather_inputs(load_settings(programme.configure(HOLDOUT)), dates[-1] + dt.timedelta(days=3))
    doubts = forecast_fleet(
        after, fit_models(after, InProcess(), no_progress), InProcess(), no_progress
    ).doubts
    shards = (after.history.read_hours(shard, after.day.readings)[1] for shard in after.history.shards())
    readings = sum(int(np.isfinite(kwh).sum()) for kwh in shards)
    found = hours_by_check(doubts)
    print(f"left out: {sum(found.values()) / readings:.4%} of {readings:,}, {found}")


def placebo_days(programme: Programme, dates: Sequence[dt.date]) -> None:
    for label, line in (("screened", ""), ("unscreened", UNSCREENED)):
        programme.configure(line)
        rng = np.random.default_rng(0)
        rows = [
            row
            for seen in see_days(programme, list(dates), InProcess())
            for row in placebos(seen, programme.first, rng)
        ]
        table = pd.DataFrame(rows).query("homes == 1000 and holdout in (0, 0.15) and method != 'baseline'")
        print(f"placebos, {label}\n{summary(table)}")


def cost(programme: Programme, tuesday: dt.date) -> None:
    """Screening's share of a day that refits and of the next, without Prefect's and Dask's own seconds."""
    config = programme.configure(HOLDOUT)
    for label, date in (("refit", tuesday), ("plain", tuesday + dt.timedelta(days=1))):
        with cProfile.Profile() as profile:
            seconds, _ = timed(lambda date=date: run_day(config, date))
        spent = {key[2]: row[3] for key, row in pstats.Stats(profile).stats.items() if key[2] in ENTRIES}
        print(f"{label} day: {sum(spent.values()):.2f} of {seconds.wall:.1f} s under the profiler")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder of the public fleets and system loads")
    parser.add_argument("--fleets", nargs="*", choices=FLEETS, default=["tampa", "virginia"])
    parser.add_argument("--weather", type=Path, help="an .epw file for austin")
    parser.add_argument("--placebos", type=int, default=20, help="how many days before the first event")
    parser.add_argument("--homes", type=int, default=HOMES, help=f"placebos need {HOMES} or more")
    parser.add_argument("--events", type=int, choices=range(4), default=3, help="how many are played")
    args = parser.parse_args()
    if args.data:
        public_data(args.data)
    with tempfile.TemporaryDirectory() as scratch:
        for name in args.fleets:
            print(f"\n{name}", flush=True)
            programme = Programme.make(name, Path(scratch) / name, args.weather, args.homes)
            first = dt.date.fromisoformat(FIRST_EVENTS.get(name, "2018-08-07"))
            if args.placebos and args.homes >= HOMES:
                placebo_days(programme, pd.date_range(end=first, periods=args.placebos).date)
            if args.events:
                events(programme, [first + dt.timedelta(days=days) for days in (0, 3, 8)[: args.events]])
            cost(programme, first + dt.timedelta(days=21 - first.weekday() + 1))


if __name__ == "__main__":
    main()
