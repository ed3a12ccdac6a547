"""How a whole run grows with the fleet, in time and memory: a first run, and the next day with a settlement.

python -m benchmarks.fleet [--homes 10000 100000] [--stations 50] [--days 120]
"""

import argparse
import shutil
from pathlib import Path

from benchmarks.support.feeds import DAY, FIRST_DAY, simulate_feed
from benchmarks.support.runs import Measured, run, stored_mib, warm_up, workspace

# The words of the log that end each stage.
STAGES = {
    "start and read": "changed input file",
    "compact": "Compacted",
    "fit": "Fitted",
    "forecast": "Forecast ",
    "learn": "Calibrated",
    "check and solve": "Solved the tailored",
    "publish": "Published",
    "settle": "Settled 1",
}


def two_days(folder: Path, homes: int, days: int, stations: int) -> list[Measured]:
    shutil.rmtree(folder, ignore_errors=True)
    feed = simulate_feed(homes, days, stations)
    feed.set_up(folder)
    feed.export_days(folder, FIRST_DAY - (days + 1) * DAY, FIRST_DAY - DAY)
    feed.export_days(folder / "later", FIRST_DAY - DAY, FIRST_DAY)
    del feed
    first = report(f"{homes:,} homes, first run", run(folder, FIRST_DAY))
    shutil.copytree(folder / "later/feed", folder / "feed", dirs_exist_ok=True)
    second = report(f"{homes:,} homes, next day", run(folder, FIRST_DAY + DAY))
    assert second.at("Settled 1")
    print("  store, MiB:", *(f"{own.name} {stored_mib(own):.0f};" for own in sorted(folder.glob("store/*/"))))
    return [first, second]


def report(label: str, measured: Measured) -> Measured:
    ends = {stage: at for stage, words in STAGES.items() if (at := measured.at(words))}
    lengths = (
        f"{stage} {at - before:.1f}"
        for (stage, at), before in zip(ends.items(), [0, *ends.values()], strict=False)
    )
    print(
        f"{label}: {measured.seconds:.0f} s, flow {measured.flow_gib:.2f} GiB, "
        f"worker {measured.worker_gib:.2f} GiB, {measured.summary['models_fitted']:,} fitted, "
        f"{measured.summary['consumers']:,} planned\n  {'; '.join(lengths)}",
        flush=True,
    )
    return measured


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, nargs="+", default=[10_000, 100_000])
    parser.add_argument("--stations", type=int, default=50)
    parser.add_argument("--days", type=int, default=120)
    with workspace(parser) as (arguments, scratch):
        warm_up(scratch)
        runs = [
            two_days(scratch / f"fleet-{homes}", homes, arguments.days, arguments.stations)
            for homes in arguments.homes
        ]
    for label, small, large in zip(("first run", "next day"), runs[0], runs[-1], strict=True):
        print(f"{label}, largest against smallest: {large.seconds / small.seconds:.1f} times the time")


if __name__ == "__main__":
    main()
