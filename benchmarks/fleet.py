"""How a whole run grows with the fleet: time, memory, workers, and a day between refits.

python -m benchmarks.fleet [--small 1493] [--large 15000]
"""

import argparse
import datetime as dt
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
import pyarrow.compute as pc
import pyarrow.parquet as pq

from tasks.cluster import cluster, no_progress
from tasks.days import Day, instant
from tasks.forecast.fit import fit_models
from tasks.inputs.day import gather_inputs
from tasks.settings import load_settings
from tasks.settings.schema import Dask
from tasks.studies.simulation import HOT_DAY, simulate_fleet

FIRST_DAY = HOT_DAY - dt.timedelta(days=1)  # a Tuesday, so that the next day uses the same models


@dataclass(frozen=True)
class Measured:
    seconds: float
    peak_gib: float
    fitted: int
    solving_seconds: float


def prepare(folder: Path, homes: int) -> None:
    """A year's readings up to the first day's cut-off in feed/, and the next day's beside it."""
    simulation = simulate_fleet(folder, homes=homes, days=368, seed=0)
    settings = load_settings(simulation.config)
    first, second = (instant(Day(date, settings.timezone, 24).cutoff) for date in (FIRST_DAY, HOT_DAY))
    meter, stamp = pq.ParquetFile(folder / "meter.parquet"), pc.field("timestamp")
    (folder / "feed").mkdir()
    with (
        pq.ParquetWriter(folder / "feed/year.parquet", meter.schema_arrow) as year,
        pq.ParquetWriter(folder / "day.parquet", meter.schema_arrow) as day,
    ):
        for roster in meter.iter_rosters(1 << 20):
            year.write(roster.filter(stamp < first))
            day.write(roster.filter((stamp >= first) & (stamp < second)))
    simulation.config.write_text(simulation.config.read_text().replace('"meter.parquet"', '"feed"'))


def run(folder: Path, date: dt.date) -> Measured:
    """The whole command, with its own server and cluster. Memory is the largest of any one process."""
    command = [Path(sys.executable).with_name("setback"), "run", "--json", "--date", str(date)]
    environment = os.environ | {"PREFECT_HOME": str(folder.parent / "prefect"), "SETBACK_DASK__WORKERS": "2"}
    started, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile() as output:
        process = psutil.Popen(command, cwd=folder, env=environment, stdout=output, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.Error, OSError, IndexError):
                peak = max(peak, *map(high_water_mark, [process, *process.children(recursive=True)]))
            time.sleep(0.2)
        seconds = time.perf_counter() - started
        output.seek(0)
        summary = json.load(output)
    solving = sum(plan["seconds"] for plan in summary["plans"].values())
    return Measured(seconds, peak / 2**30, summary["models_fitted"], solving)


def high_water_mark(process: psutil.Process) -> int:
    """The most memory that a process has held so far, as Linux counts it."""
    return 1024 * int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0])


def fitting_seconds(folder: Path, workers: int) -> float:
    """The fitting stage alone, on workers that have already loaded their kernels."""
    inputs = gather_inputs(load_settings(folder / "setback.toml"), FIRST_DAY)
    with cluster(Dask(workers=workers)) as running:
        for shards in (slice(2), slice(None)):
            shutil.rmtree(folder / "store/models")
            started = time.perf_counter()
            fit_models(inputs, running, no_progress, shards=shards)
        return time.perf_counter() - started


def report(label: str, measured: Measured) -> Measured:
    print(
        f"{label:<34}{measured.seconds:7.1f} s{measured.peak_gib:6.2f} GiB{measured.fitted:7} fitted"
        f"{measured.solving_seconds:6.1f} s solving",
        flush=True,
    )
    return measured


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", type=int, default=1493)
    parser.add_argument("--large", type=int, default=15000)
    sizes = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        warm, small, large = (Path(scratch, name) for name in ("warm", "small", "large"))
        for folder, homes in ((warm, 20), (small, sizes.small), (large, sizes.large)):
            prepare(folder, homes)
        run(warm, FIRST_DAY)  # compiles the kernels and creates Prefect's database
        few = report(f"first run, {sizes.small:,} home-years", run(small, FIRST_DAY))
        many = report(f"first run, {sizes.large:,} home-years", run(large, FIRST_DAY))
        (large / "day.parquet").rename(large / "feed/day.parquet")
        between = report("the next day, with one new file", run(large, HOT_DAY))
        one, two = (fitting_seconds(small, workers) for workers in (1, 2))
        stored = sum(path.stat().st_size for path in (large / "store").rglob("*") if path.is_file())
        print(f"large against small: {many.seconds / few.seconds:.1f} times the time")
        print(f"next day against first run: {between.seconds / many.seconds:.2f}")
        print(
            f"fitting {sizes.small:,}: {one:.1f} s on one worker, {two:.1f} s on two, {one / two:.2f} times"
        )
        print(f"the large store after two days: {stored / 2**20:.0f} MiB")


if __name__ == "__main__":
    main()
