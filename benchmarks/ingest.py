"""Time the ingest of a tidy CSV against pyarrow's reader: python -m benchmarks.ingest [--homes N]."""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TypeVar

import numpy as np
import pyarrow as pa
from pyarrow import csv

from tasks.inputs.meter import stage_meter_file
from tasks.readers import MeterFormat
from tasks.store.listing import find_file

Result = TypeVar("Result")

HOURS = 8760
ROWS_AT_ONCE = 2_000_000


def blocks(homes: int, order: str) -> Iterator[pa.Table]:
    """A year of hourly readings in kWh, to three decimals, ordered by "time" or by "premise"."""
    random = np.random.default_rng(0)
    ids = pa.array([f"P{number:07d}" for number in range(homes)])
    hours = np.datetime64("2023-01-01T06:00:00") + np.arange(HOURS) * np.timedelta64(1, "h")
    stamps = pa.array(np.datetime_as_string(hours, timezone="UTC").tolist())
    for first in range(0, homes * HOURS, ROWS_AT_ONCE):
        rows = np.arange(first, min(first + ROWS_AT_ONCE, homes * HOURS))
        home, hour = np.divmod(rows, HOURS) if order == "premise" else np.divmod(rows, homes)[::-1]
        kwh = random.gamma(2, 0.6, len(rows)).round(3)
        yield pa.table({"premise_id": ids.take(home), "timestamp": stamps.take(hour), "kwh": kwh})


def write(path: Path, homes: int, order: str) -> None:
    with path.open("wb") as stream:
        stream.write(b"premise_id,timestamp,kwh\n")
        for table in blocks(homes, order):
            csv.write_csv(table, stream, csv.WriteOptions(include_header=False, quoting_style="none"))


def peer(path: Path) -> int:
    return int(csv.read_csv(path).num_rows)


def ingest(path: Path) -> int:
    """All that a run does with a new file: read, check, clean, checksum, and write the store's Parquet."""
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        file = find_file(str(path), "the benchmark")
        return stage_meter_file(file, "America/Chicago", MeterFormat(), Path(folder)).readings


def timed(read: Callable[[Path], int], path: Path, rows: int) -> tuple[float, float, float]:
    """Seconds on the clock and of CPU, and the process's peak memory in GiB."""
    began, cpu_before = time.perf_counter(), time.process_time()
    if (found := read(path)) != rows:
        raise SystemExit(f"{read.__name__} found {found:,} of {rows:,} rows")
    seconds, cpu = time.perf_counter() - began, time.process_time() - cpu_before
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, cpu, peak / (2**30 if sys.platform == "darwin" else 2**20)


def in_fresh_process(function: Callable[..., Result], *arguments: object) -> Result:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=1493, help="each has 8,760 rows")
    parser.add_argument("--repeats", type=int, default=5, help="the median time is shown")
    parser.add_argument("--no-peer", action="store_true", help="for files that pyarrow cannot hold")
    parser.add_argument("--order", choices=["premise", "time"], help="of the rows; by default both")
    options = parser.parse_args()

    rows = options.homes * HOURS
    for order in [options.order] if options.order else ["premise", "time"]:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "meter.csv"
            in_fresh_process(write, path, options.homes, order)
            print(f"{rows:,} rows by {order}, {path.stat().st_size / 1e6:,.0f} MB")
            readers = [ingest] if options.no_peer else [ingest, peer]
            runs = [[in_fresh_process(timed, r, path, rows) for r in readers] for _ in range(options.repeats)]
        medians = []
        for name, own in zip(("ingest", "pyarrow.csv.read_csv"), zip(*runs, strict=True), strict=False):
            seconds, cpu, _ = np.median(own, axis=0)
            medians.append((seconds, cpu))
            print(f"  {name:22}{seconds:6.2f} s, CPU {cpu:6.2f} s, peak {np.max(own, axis=0)[2]:.2f} GiB")
        if not options.no_peer:
            print("  {:22}{:6.2f},   CPU {:6.2f}".format("ratio", *np.divide(medians[0], medians[1])))


if __name__ == "__main__":
    main()
