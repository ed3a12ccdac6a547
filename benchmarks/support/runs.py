"""Whole commands, each with its own Prefect server and Dask workers, timed from outside."""

import argparse
import datetime as dt
import json
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from benchmarks.support.feeds import DAY, FIRST_DAY, simulate_feed

RELEASE = "8e4fcfb"
ROOT = Path(__file__).resolve().parents[2]


@dataclass(frozen=True)
class Measured:
    """`stages` has the time at which each line of the log came. Memory is the peak of one process."""

    seconds: float
    flow_gib: float
    worker_gib: float
    summary: dict
    stages: dict[str, float]

    def at(self, words: str) -> float | None:
        return next((seconds for line, seconds in self.stages.items() if words in line), None)


@contextmanager
def workspace(parser: argparse.ArgumentParser) -> Iterator[tuple[argparse.Namespace, Path]]:
    """The arguments, and a folder for the fleets."""
    parser.add_argument("--folder", type=Path, help="Keep the fleets here, and use those that it has.")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        yield arguments, (arguments.folder or Path(scratch)).absolute()


def warm_up(scratch: Path, *, released: bool = False, **variables: str) -> float:
    """The seconds of a small fleet's run, which compiles the kernels and creates Prefect's database."""
    feed, folder = simulate_feed(40, 80), scratch / "warm"
    shutil.rmtree(folder, ignore_errors=True)
    feed.set_up(folder)
    feed.export(folder / "feed/all.parquet", feed.first, FIRST_DAY)
    return run(folder, FIRST_DAY + DAY, released=released, **variables).seconds


def run(folder: Path, date: dt.date, *, released: bool = False, **variables: str) -> Measured:
    """`setback run`, which then settles what is due; or the release's, from this clone's history."""
    command = [Path(sys.executable).with_name("setback"), "run", "--json", "--date", str(date)]
    command += ["--settle", "--config", "released.toml" if released else "setback.toml"]
    variables["PYTHONPATH"] = str(_release(folder.parent) if released else ROOT)
    environment = os.environ | variables | {"PREFECT_HOME": str(folder.parent / "prefect")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    peaks, stages, started = {"flow": 0, "worker": 0}, {}, time.perf_counter()
    with tempfile.TemporaryFile() as output:
        process = psutil.Popen(command, cwd=folder, env=environment, stdout=output, stderr=subprocess.PIPE)
        threading.Thread(target=_watch, args=(process, peaks), daemon=True).start()
        with process.stderr:
            stages = {line.decode(): time.perf_counter() - started for line in process.stderr}
        if process.wait():
            sys.exit("".join(stages))
        seconds = time.perf_counter() - started
        output.seek(0)
        return Measured(seconds, peaks["flow"] / 2**30, peaks["worker"] / 2**30, json.load(output), stages)


def _watch(flow: psutil.Process, peaks: dict[str, int]) -> None:
    """Linux keeps each process's high-water mark, so a look now and then misses no peak but a last one."""
    while flow.is_running():
        with suppress(psutil.Error, OSError, IndexError):
            workers = [
                own for own in flow.children(recursive=True) if "flows.server_process" not in own.cmdline()
            ]
            for role, process in [("flow", flow), *(("worker", own) for own in workers)]:
                status = Path(f"/proc/{process.pid}/status").read_text()
                peaks[role] = max(peaks[role], 1024 * int(status.split("VmHWM:")[1].split()[0]))
        time.sleep(0.5)


def _release(scratch: Path) -> Path:
    folder = scratch / RELEASE
    if not folder.exists():
        archive = scratch / f"{RELEASE}.zip"
        subprocess.run(["git", "archive", "--output", archive, RELEASE], cwd=ROOT, check=True)
        shutil.unpack_archive(archive, folder)
    return folder


def stored_mib(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 2**20
