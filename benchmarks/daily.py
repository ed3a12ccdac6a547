"""A new day on a year of daily files, beside the same day in release 8e4fcfb.

python -m benchmarks.daily [--homes 1493 15000] [--repeats 3]
"""

import argparse
import shutil
import tempfile
from collections import defaultdict
from pathlib import Path
from statistics import median

from benchmarks.support.feeds import DAY, FIRST_DAY, LAST_DAY, simulate_feed
from benchmarks.support.runs import RELEASE, run, warm_up, workspace

DAYS = {FIRST_DAY + DAY: "learns from an event and settles it", FIRST_DAY + 2 * DAY: "no new event"}
STORES = {True: "released-store", False: "store"}


def prepare(folder: Path, homes: int) -> None:
    """The files, and each release's store as its first run leaves it."""
    if not folder.exists():
        feed = simulate_feed(homes, 365)
        feed.set_up(folder)
        feed.export_days(folder, feed.first, FIRST_DAY - DAY)
        feed.export_days(folder / "later", FIRST_DAY - DAY, LAST_DAY)
    for released, store in STORES.items():
        if not (folder / f"{store}.first").exists():
            seconds = run(folder, FIRST_DAY, released=released).seconds
            print(
                f"{homes:,} homes, first run of {RELEASE if released else 'this code'}: {seconds:.0f} s",
                flush=True,
            )
            (folder / store).rename(folder / f"{store}.first")


def play(folder: Path, seconds: dict) -> None:
    """Each day's file arrives, and both releases plan the day."""
    for store in STORES.values():
        shutil.rmtree(folder / store, ignore_errors=True)
        shutil.copytree(folder / f"{store}.first", folder / store)
    arrived = []
    try:
        for date in DAYS:
            arrived.append(shutil.copy(folder / f"later/feed/{date - 2 * DAY}.parquet", folder / "feed"))
            for released in STORES:
                measured = run(folder, date, released=released)
                assert (measured.summary["files_read"], measured.summary["models_fitted"]) == (1, 0)
                assert bool(measured.at("Settled 1")) == (date == FIRST_DAY + DAY)
                seconds[date, released].append(measured.seconds)
    finally:
        for path in arrived:
            Path(path).unlink()


def first_use(scratch: Path) -> None:
    """The wait for compiling: a small fleet's run without compiled kernels, less the same run with them."""
    for released in STORES:
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (warm_up(scratch, released=released, NUMBA_CACHE_DIR=cache) for _ in range(2))
        print(f"compiling, {RELEASE if released else 'this code'}: {cold - warm:.0f} s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, nargs="*", default=[1493, 15000])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--compiling", action="store_true", help="Also time the wait on first use.")
    with workspace(parser) as (arguments, scratch):
        for released in STORES:
            warm_up(scratch, released=released)
        if arguments.compiling:
            first_use(scratch)
        for homes in arguments.homes:
            prepare(folder := scratch / f"daily-{homes}", homes)
            seconds = defaultdict(list)
            for _ in range(arguments.repeats):
                play(folder, seconds)
            for date, kind in DAYS.items() if seconds else ():
                then, now = seconds[date, True], seconds[date, False]
                ratios = ", ".join(f"{new / old:.2f}" for old, new in zip(then, now, strict=True))
                print(
                    f"{homes:,} homes, {kind}: {median(now):.1f} s against {median(then):.1f} s, "
                    f"{median(now) / median(then):.2f} ({ratios})",
                    flush=True,
                )


if __name__ == "__main__":
    main()
