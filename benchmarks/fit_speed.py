"""Fitting time and error beside OpenDSM's: python -m benchmarks.fit_speed DATA_FOLDER OPENDSM_PYTHON."""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.support.replay import LAG_HOURS, STEP_F, Fleet, read_fleet
from scheduling.thermal import RECENT_HOURS, fit_premise, forecast_homes
from scheduling.thermal.checks.scores import score
from scheduling.thermal.conditions import Floats

FLEETS = ("austin_simulated", "vermont_simulated")
FIRST_DAY = pd.Timestamp("2018-12-10")
DAYS = 19


def run_setback(fleet: Fleet, cutoff: int) -> tuple[Floats, Floats, float]:
    """Each home's CPU seconds to fit, the forecasts, and the seconds to forecast a home-day."""
    conditions, models, seconds = fleet.conditions(0, 0, cutoff), [], []
    for kwh in fleet.kwh:
        started = time.process_time()
        models.append(fit_premise(kwh[:cutoff], conditions))
        seconds.append(time.process_time() - started)

    def forecast(start: int) -> Floats:
        recent = slice(start - LAG_HOURS - RECENT_HOURS, start - LAG_HOURS)
        ahead = fleet.conditions(0, recent.start, start + 24)
        return forecast_homes(models, fleet.kwh[:, recent], ahead, hours=24, step_f=STEP_F).load[:, :, 0]

    forecast(cutoff)  # Loads the compiled kernels.
    started = time.process_time()
    predicted = np.hstack([forecast(cutoff + 24 * day) for day in range(DAYS)])
    return np.array(seconds), predicted, (time.process_time() - started) / DAYS / len(models)


def run_opendsm(fleet: Fleet, cutoff: int, python: Path) -> tuple[Floats, Floats]:
    stop = cutoff + 24 * DAYS
    with tempfile.TemporaryDirectory() as folder:
        given, answer = Path(folder, "given.npz"), Path(folder, "answer.npz")
        np.savez(
            given,
            utc=fleet.times[:stop].tz_convert(None).to_numpy(),
            zone=str(fleet.times.tz),
            cutoff=cutoff,
            kwh=fleet.kwh[:, :stop],
            temp_f=fleet.temp_f[fleet.station, :stop],
        )
        # Idle threads spin, which would count against its CPU time.
        one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        peer = Path(__file__).parent / "support/opendsm_peer.py"
        subprocess.run([python, "-W", "ignore", peer, given, answer], check=True, env=one_thread)
        with np.load(answer) as result:
            return result["seconds"], result["predicted"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the public fleets")
    parser.add_argument("python", type=Path, help="the interpreter of an environment with OpenDSM")
    parser.add_argument("--homes", type=int, default=15)
    options = parser.parse_args()

    print("| fleet | OpenDSM fit | setback fit | ratio | OpenDSM error | setback error | setback forecast |")
    for name in FLEETS:
        fleet = read_fleet(options.data / name, options.homes)
        cutoff = fleet.midnight(FIRST_DAY)
        their_seconds, theirs = run_opendsm(fleet, cutoff, options.python)
        our_seconds, ours, forecast_seconds = run_setback(fleet, cutoff)
        # Medians leave out each side's first fit, which loads compiled code.
        slow, fast = np.median(their_seconds), np.median(our_seconds)
        scores = [score(fleet.kwh[:, cutoff : cutoff + 24 * DAYS], predicted) for predicted in (theirs, ours)]
        errors = " | ".join(f"{s.home_cv_rmse:.3f} / {s.fleet_cv_rmse:.3f}" for s in scores)
        print(
            f"| {name} | {1000 * slow:,.0f} ms | {1000 * fast:.0f} ms | {slow / fast:.0f} | {errors} | "
            f"{1000 * forecast_seconds:.2f} ms |",
            flush=True,
        )


if __name__ == "__main__":
    main()
