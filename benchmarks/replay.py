"""Replay a winter's events on three blocks of homes, with no hold-out: python -m benchmarks.replay."""

import argparse
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.support import substations
from tasks.cluster import cluster, no_progress
from tasks.events.replay import replay_events
from tasks.settings import load_settings
from tasks.settings.schema import Dask


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, cluster(Dask(workers=1)) as workers:
        for seed in args.seeds:
            true_kwh = substations.make(folder := Path(scratch) / str(seed), days=100, events=16, seed=seed)
            replay = replay_events(
                load_settings(folder / "setback.toml"), true_kwh.index, workers, no_progress
            )
            table = pd.DataFrame([dict(event.total) for event in replay.events], true_kwh.index)
            misses = table["promised_kwh"] / true_kwh - 1
            print(table.iloc[:, :4].assign(true_kwh=true_kwh, miss=misses).round(2), replay.record.statement)
            print(f"All events against the truth: miss {misses.abs().mean():.1%}, bias {misses.mean():.1%}")


if __name__ == "__main__":
    main()
