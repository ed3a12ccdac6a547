"""What the form of the meter feed costs: a year in daily files against one file, and a rolling export.

python -m benchmarks.history [--homes 4000]
"""

import argparse
import shutil
from pathlib import Path
from statistics import median

from benchmarks.support.feeds import DAY, FIRST_DAY, Feed, simulate_feed
from benchmarks.support.runs import run, stored_mib, warm_up, workspace
from tasks.cluster import cluster, no_progress
from tasks.inputs.compaction import compact_history
from tasks.inputs.day import gather_inputs
from tasks.settings import load_settings
from tasks.settings.schema import Dask

CUTOFF = FIRST_DAY - DAY
WINDOW_DAYS = 30


def refits(scratch: Path, feed: Feed, repeats: int) -> None:
    """Whole runs that fit every home: the first, and then some with the history in place."""
    one, daily = scratch / "one-file", scratch / "daily-files"
    for folder in (one, daily):
        shutil.rmtree(folder, ignore_errors=True)
        feed.set_up(folder)
    feed.export(one / "feed/year.parquet", CUTOFF - 365 * DAY, CUTOFF)
    feed.export_days(daily, CUTOFF - 365 * DAY, CUTOFF)
    seconds = {one: [], daily: []}
    for _ in range(1 + repeats):
        for folder, own in seconds.items():
            shutil.rmtree(folder / "store/models", ignore_errors=True)
            own.append(run(folder, FIRST_DAY).seconds)
    for label, figure in {
        "first run, s": lambda folder: seconds[folder][0],
        "weekly refit, s": lambda folder: median(seconds[folder][1:]),
        "history, MiB": lambda folder: stored_mib(folder / "store/history"),
    }.items():
        many, single = figure(daily), figure(one)
        print(f"{label}: {many:.1f} in 365 files, {single:.1f} in one, {many / single:.2f}", flush=True)


def rolling(scratch: Path, feed: Feed, name: str, repeats: int) -> None:
    """The same day's whole run, as the 5th and as the 60th of daily exports. Nothing is pruned."""
    folders = {day: scratch / f"rolling-{day}" for day in (5, 60)}
    for last, folder in folders.items():
        shutil.rmtree(folder, ignore_errors=True)
        feed.set_up(folder)
        # The same year lies before the exports in both, so that only their number differs.
        feed.export(folder / "feed/year.parquet", CUTOFF - 365 * DAY, CUTOFF - (last + WINDOW_DAYS - 2) * DAY)
        settings = load_settings(folder / "setback.toml")
        with cluster(Dask(workers=2)) as workers:
            for stop in (CUTOFF - back * DAY for back in reversed(range(last - 1))):
                feed.export(folder / "feed" / name.format(stop), stop - WINDOW_DAYS * DAY, stop)
                compact_history(gather_inputs(settings, stop + DAY), workers, no_progress)
        run(folder, FIRST_DAY)
        (folder / "store").rename(folder / "before")
        feed.export(folder / "feed" / name.format(FIRST_DAY), FIRST_DAY - WINDOW_DAYS * DAY, FIRST_DAY)
    seconds = {day: [] for day in folders}
    for _ in range(repeats):
        for day, folder in folders.items():
            shutil.rmtree(folder / "store", ignore_errors=True)
            shutil.copytree(folder / "before", folder / "store")
            measured = run(folder, FIRST_DAY + DAY)
            assert (measured.summary["files_read"], measured.summary["models_fitted"]) == (1, 0)
            seconds[day].append(measured.seconds)
    for day, folder in folders.items():
        after, before = (stored_mib(folder / store / "history") for store in ("store", "before"))
        print(
            f"{name.format('DATE')}, day {day}: {median(seconds[day]):.1f} s "
            f"({min(seconds[day]):.1f} to {max(seconds[day]):.1f}), "
            f"adds {after - before:.2f} MiB to {before:.1f}",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=4000)
    parser.add_argument("--rolling-homes", type=int, default=1493)
    parser.add_argument("--repeats", type=int, default=3)
    with workspace(parser) as (arguments, scratch):
        warm_up(scratch)
        if arguments.homes:
            refits(scratch, simulate_feed(arguments.homes, 365), arguments.repeats)
        if arguments.rolling_homes:
            feed = simulate_feed(arguments.rolling_homes, 365)
            for name in ("export.parquet", "export-{}.parquet"):
                rolling(scratch, feed, name, arguments.repeats)


if __name__ == "__main__":
    main()
