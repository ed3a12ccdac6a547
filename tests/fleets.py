"""A small simulated fleet whose files a test can change."""

import datetime as dt
import shutil
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import xarray as xr

from tasks.cluster import no_progress
from tasks.events.calibration import calibrate_response
from tasks.events.snapback import with_snapback
from tasks.forecast.checks import check_day
from tasks.forecast.cube import forecast_fleet
from tasks.forecast.fit import fit_models
from tasks.inputs.day import gather_inputs
from tasks.plan.pose import pose_problem
from tasks.plan.solve import solve_plan
from tasks.publish.manifest import PlannedDay
from tasks.settings import load_settings
from tasks.store.runs import PLAN_NAMES

DAY = dt.date(2025, 8, 27)  # a Wednesday
CUTOFF = pd.Timestamp("2025-08-26", tz="America/Los_Angeles")
MODEL_CUTOFF = pd.Timestamp("2025-08-25", tz="America/Los_Angeles")
HOMES = 24
PLANS = ("tailored", "fixed", "dispatch")


@dataclass
class Fleet:
    folder: Path

    @property
    def config(self):
        return self.folder / "setback.toml"

    @property
    def store(self):
        return self.folder / "store"

    @property
    def settings(self):
        return load_settings(self.config)

    def copy(self, folder):
        shutil.copytree(self.folder, folder, ignore=shutil.ignore_patterns("store"))
        return Fleet(folder)

    def read(self, name):
        return pd.read_parquet(self.folder / f"{name}.parquet")

    def write(self, name, frame):
        (self.folder / name).parent.mkdir(exist_ok=True)
        frame.to_parquet(self.folder / f"{name}.parquet", index=False)

    def edit(self, old, new):
        text = self.config.read_text()
        assert old in text
        self.config.write_text(text.replace(old, new))

    def evening_goal(self, kwh):
        evening = [16 <= hour < 20 for hour in range(24)]
        self.edit("\nkwh = [", f"\nkwh = {[kwh * inside for inside in evening]}\n# [")
        self.edit("\npenalty = [", f"\npenalty = {[0.2 if inside else 0.01 for inside in evening]}\n# [")

    def snapshot(self):
        return {path: path.is_file() and path.read_bytes() for path in self.store.rglob("*")}


def read_plan(path, name):
    return pd.read_parquet(f"{path}/{name}.parquet")


def read_cube(path):
    return xr.open_zarr(f"{path}/forecast.zarr", chunks=None).load()


def assert_same_run(path, other):
    xr.testing.assert_identical(read_cube(path), read_cube(other))
    for name in PLANS:
        assert len(read_plan(path, name))
        pd.testing.assert_frame_equal(read_plan(path, name), read_plan(other, name), check_exact=True)


class InProcess:
    """Stands where the Dask cluster does, for tests of the steps alone."""

    def map(self, function, job, items, progress):
        return [function(job, item) for item in items]


def forecast_day(fleet, date=DAY):
    """The day's inputs, models and forecast, without Prefect or Dask."""
    inputs = gather_inputs(fleet.settings, date)
    models = fit_models(inputs, InProcess(), no_progress)
    return inputs, models, forecast_fleet(inputs, models, InProcess(), no_progress)


def plan_day(fleet, date=DAY):
    """The whole day, ready to publish."""
    inputs, models, forecast = forecast_day(fleet, date)
    calibration = calibrate_response(inputs, models, forecast, InProcess(), no_progress)
    forecast = with_snapback(inputs, forecast, calibration)
    posed = pose_problem(inputs, forecast, calibration)
    plans = {name: solve_plan(name, inputs, posed) for name in PLAN_NAMES}
    return PlannedDay(
        inputs, models, forecast, check_day(inputs, models, forecast, InProcess()), posed, plans
    )
