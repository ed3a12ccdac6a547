"""A fleet that can be planned for with the real commands, and that tells the truth about each event."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.referee import fleet as referee
from benchmarks.referee.regions import REGIONS, find_region
from scheduling.simulator import TIMEZONE
from tasks.studies.simulation import play_event, simulate_fleet

SIMULATOR = "simulator"
FLEETS = (*REGIONS, SIMULATOR)
HOMES = 1000
HORIZON = 36


@dataclass(frozen=True)
class Programme:
    """`first` is the hour at which its four-hour window starts, and `goal_kw` what is wanted in it.

    A `hard` fleet has unruly homes, and is planned on the weather forecast and with its thermostats' reports.
    """

    name: str
    folder: Path
    timezone: str
    first: int
    goal_kw: float
    hard: bool = False

    @classmethod
    def make(
        cls, name: str, folder: Path, weather: Path | None = None, homes: int = HOMES, *, hard: bool = False
    ) -> "Programme":
        """`weather` is for the region that EnergyPlus ships none for."""
        if name == SIMULATOR:
            simulate_fleet(folder, homes=homes, days=120, seed=0)
            return cls(name, folder, TIMEZONE, 16, 0.3 * homes)
        region = find_region(name, None if REGIONS[name].weather else weather)
        referee.make(region, folder, homes, hard=hard)
        return cls(
            name, folder, region.timezone, *((16, 0.3 * homes) if region.cooling else (6, 0.25 * homes)), hard
        )

    @property
    def window(self) -> np.ndarray:
        return (np.arange(HORIZON) >= self.first) & (np.arange(HORIZON) < self.first + 4)

    @property
    def goal(self) -> np.ndarray:
        return self.goal_kw * self.window

    @property
    def penalty(self) -> np.ndarray:
        return np.resize(np.where(self.window, 0.2, 0.01)[:24], HORIZON)

    def configure(self, *lines: str, goal: bool = True, reports: bool = True) -> Path:
        """Write the settings, with more `lines` of the form table.key = value."""
        meter = "meter*.parquet" if self.name == SIMULATOR else "meter"
        wanted = [f"goal.kwh = {self.goal[:24].tolist()}", f"goal.penalty = {self.penalty[:24].tolist()}"]
        inputs = [
            f'inputs.meter = "{meter}"',
            'inputs.weather = "weather.parquet"',
            'inputs.premises = "premises.csv"',
            *['inputs.forecast = "forecast.parquet"'] * self.hard,
            *['inputs.participation = "participation"'] * (self.hard and reports),
        ]
        config = self.folder / "setback.toml"
        config.write_text(
            "\n".join(
                [f'timezone = "{self.timezone}"', 'solver.qp = "dual"', *inputs, *wanted * goal, *lines, ""]
            )
        )
        return config

    def setback(self, *arguments: object) -> dict:
        command = [Path(sys.executable).with_name("setback"), *map(str, arguments), "--json"]
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, check=False)
        if done.returncode:
            raise SystemExit(done.stderr)
        return json.loads(done.stdout)

    def play(self, run: dict, *, meters: bool = True) -> pd.DataFrame:
        """(homes, HORIZON) the kWh that a run's dispatch.csv truly saves, for the homes that it moves."""
        if self.name == SIMULATOR:
            truth = play_event(self.folder, Path(run["path"]) / "dispatch.csv", meters=meters)
        else:
            truth = referee.play(self.folder, Path(run["path"]) / "dispatch.csv", meters=meters)
        hours = pd.date_range(run["date"], periods=HORIZON, freq="h", tz=self.timezone)
        saved = truth.pivot(index="premise_id", columns="timestamp", values="saved_kwh")
        return saved.tz_convert(self.timezone, axis=1).reindex(columns=hours).fillna(0)

    def cost_share(self, delivered: np.ndarray) -> float:
        """The delivered profile's cost through the next morning, over that of doing nothing."""
        return float(self.penalty @ (self.goal - delivered) ** 2 / (self.penalty @ self.goal**2))


@contextmanager
def one_server() -> Iterator[None]:
    """A Prefect server that all the commands in the block share, as they would under `setback serve`."""
    from flows.server.embedded import server_for_run  # noqa: I001  (before Prefect, to turn its telemetry off)
    from prefect.settings import get_current_settings

    with server_for_run():
        os.environ["PREFECT_API_URL"] = str(get_current_settings().api.url)
        try:
            yield
        finally:
            del os.environ["PREFECT_API_URL"]
