"""A simulated fleet's input files, written a few hundred homes at a time."""

import datetime as dt
import json
import logging
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from string import Template

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from scheduling.paper import AUTHORS_GOAL, AUTHORS_PENALTY
from scheduling.simulator import STATIONS, TIMEZONE, SimulatedWeather, simulate_homes, simulate_weather
from tasks.days import Day, Span
from tasks.errors import InputError
from tasks.spreadsheet import write_csv

logger = logging.getLogger(__name__)

PAPER_HOMES = 1493
HOT_DAY = dt.date(2025, 8, 27)

_FILES = ("setback.toml", "meter.parquet", "weather.parquet", "premises.csv", "truth.parquet")
_RECEIPT = ".simulated.json"
_CHUNK_READINGS = 2_000_000
_PLAYED_HOURS = 24
_EVENING = (np.arange(24) >= 16) & (np.arange(24) < 20)
_EVENING_KW_A_HOME = 0.3


@dataclass(frozen=True)
class Simulation:
    """A simulated fleet. `date` is the last day that was simulated, and the one to plan."""

    date: dt.date
    config: Path
    homes: int
    days: int
    seed: int


def simulate_fleet(
    folder: Path,
    *,
    homes: int,
    days: int,
    seed: int,
    end: dt.date = HOT_DAY,
    truth: bool = False,
    demo: bool = False,
) -> Simulation:
    """Write meter, weather, premises and settings files, and with `truth` each home's real HVAC load.

    The goal is the paper's, scaled to the fleet. With `demo`, it is flat over the evening peak instead, the
    settings have a hold-out, and the weather includes sunshine.
    """
    folder = folder.absolute()
    _require_free(folder, f"{days} days to {end}")
    made = {"span": f"{days} days to {end}", "days": days, "end": str(end), "seed": seed}
    hours, weather = _climate(days, end, seed)
    try:
        for stale in (folder / "truth.parquet", *_played(folder)):
            stale.unlink(missing_ok=True)
        sunshine = {"ghi_w_m2": np.broadcast_to(weather.ghi_w_m2, weather.temp_f.shape)} if demo else {}
        pq.write_table(
            _long("station_id", list(STATIONS), hours, temp_f=weather.temp_f, **sunshine),
            folder / "weather.parquet",
        )
        stations = _write_homes(folder, homes, hours, weather, seed, truth)
        write_csv(folder / "premises.csv", ("premise_id", "station_id"), stations.items())
        (folder / "setback.toml").write_text(_settings(homes, end, demo=demo), encoding="utf-8")
    finally:
        (folder / _RECEIPT).write_text(json.dumps(_stamps(folder) | made))
    return Simulation(end, folder / "setback.toml", homes, days, seed)


def play_event(folder: Path, dispatch: Path, *, meters: bool = True) -> pd.DataFrame:
    """Make a simulated fleet carry out a dispatch.csv, and return the true `saved_kwh` by home and hour.

    The plan must have no pre-conditioning. With `meters`, also write a file beside meter.parquet that
    corrects the readings for 24 hours from the event's start.
    """
    made = json.loads((folder / _RECEIPT).read_text())
    hours, weather = _climate(made["days"], dt.date.fromisoformat(made["end"]), made["seed"])
    asked = pd.read_csv(dispatch)
    first, stop = (hours.searchsorted(pd.to_datetime(asked[end], utc=True)) for end in ("start", "end"))
    onward, ids = slice(first.min(), first.min() + _PLAYED_HOURS), list(asked["premise_id"])
    kwh, saved_kwh = np.empty((2, len(ids), len(hours[onward])))
    for row, premise in enumerate(ids):
        offset_f = np.zeros((1, len(hours)))
        offset_f[0, first[row] : stop[row]] = asked["offset_f"][row]
        home = (int(premise.removeprefix("home-")) - 1, 1, weather, made["seed"])
        usual, played = simulate_homes(*home), simulate_homes(*home, offset_f=offset_f)
        kwh[row], saved_kwh[row] = played.kwh[0, onward], (usual.hvac_kwh - played.hvac_kwh)[0, onward]
    if meters:
        name = f"meter-event-{hours[first.min()].tz_convert(TIMEZONE):%Y-%m-%d}.parquet"
        pq.write_table(_long("premise_id", ids, hours[onward], kwh=kwh), folder / name)
    truth: pd.DataFrame = _long("premise_id", ids, hours[onward], saved_kwh=saved_kwh).to_pandas()
    return truth


def _played(folder: Path) -> list[Path]:
    return list(folder.glob("meter-event-????-??-??.parquet")) if (folder / _RECEIPT).exists() else []


def _climate(days: int, end: dt.date, seed: int) -> tuple[pd.DatetimeIndex, SimulatedWeather]:
    first = Day(end - dt.timedelta(days=days - 1), TIMEZONE, 0)
    hours = Span(first.span.start, Day(end, TIMEZONE, 0).span.end).index("UTC")
    return hours, simulate_weather(hours.tz_convert(None).to_numpy(), seed=seed)


def _require_free(folder: Path, span: str) -> None:
    """Create `folder`, and refuse to replace any file but an unmodified one from an earlier simulation."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"The folder {folder} cannot be made ({error.strerror}). Name another.") from error
    receipt = folder / _RECEIPT
    ours = json.loads(receipt.read_text()) if receipt.exists() else {}
    if ours.get("span", span) != span and (folder / "store").exists():
        raise InputError(
            f"{folder / 'store'} holds the history of another simulated fleet, which would mix with this "
            "one. Name an empty folder, or delete it."
        )
    for name, stamp in _stamps(folder).items():
        if ours.get(name) != stamp:
            raise InputError(f"{folder / name} exists and would be lost. Name an empty folder, or delete it.")


def _stamps(folder: Path) -> dict[str, list[int]]:
    found = {name: (folder / name).stat() for name in _FILES if (folder / name).exists()}
    return {name: [stat.st_size, stat.st_mtime_ns] for name, stat in found.items()}


def _write_homes(
    folder: Path, homes: int, hours: pd.DatetimeIndex, weather: SimulatedWeather, seed: int, truth: bool
) -> dict[str, str]:
    """Write meter.parquet, and truth.parquet if `truth` is set. Return each home's station."""
    stations: dict[str, str] = {}
    writers: dict[str, pq.ParquetWriter] = {}
    chunk = max(1, _CHUNK_READINGS // len(hours))
    try:
        for first in range(0, homes, chunk):
            logger.debug("Simulating homes", extra={"progress": (first, homes)})
            fleet = simulate_homes(first, min(chunk, homes - first), weather, seed)
            ids = [f"home-{first + row + 1:06d}" for row in range(len(fleet.kwh))]
            stations |= {
                premise: STATIONS[station] for premise, station in zip(ids, fleet.station, strict=True)
            }
            tables = {"meter.parquet": _long("premise_id", ids, hours, kwh=fleet.kwh)}
            if truth:
                real = {"hvac_kwh": fleet.hvac_kwh, "response": fleet.response}
                tables["truth.parquet"] = _long("premise_id", ids, hours, **real)
            for name, table in tables.items():
                if name not in writers:
                    writers[name] = pq.ParquetWriter(folder / name, table.schema, compression="zstd")
                writers[name].write_table(table)
    finally:
        for writer in writers.values():
            writer.close()
    return stations


def _long(id_column: str, ids: list[str], hours: pd.DatetimeIndex, **values: NDArray[np.float64]) -> pa.Table:
    """Return the (ids, hours) arrays as a table with a row per id and hour, leaving out gaps in the first."""
    row, hour = np.nonzero(np.isfinite(next(iter(values.values()))))
    stamps = pa.array(hours, pa.timestamp("us", "UTC"))
    keys = {id_column: pa.array(ids).take(row), "timestamp": stamps.take(hour)}
    return pa.table(keys | {name: array[row, hour] for name, array in values.items()})


def _settings(homes: int, date: dt.date, *, demo: bool) -> str:
    def listed(numbers: NDArray[np.float64]) -> str:
        return ", ".join(f"{number:.5g}" for number in numbers)

    terms = {
        "wanted": "Albert and Rajagopal's profile, scaled to the size of this fleet",
        "goal": listed(np.asarray(AUTHORS_GOAL) * homes / PAPER_HOMES),
        "penalty": listed(np.asarray(AUTHORS_PENALTY)),
        "meter": '"meter.parquet" ',
        "unless_demo": "# ",
    }
    if demo:
        terms = {
            "wanted": f"{_EVENING_KW_A_HOME} kW a home from 16:00 to 20:00",
            "goal": listed(_EVENING * _EVENING_KW_A_HOME * homes),
            "penalty": listed(np.where(_EVENING, 0.2, 0.01)),
            "meter": '"meter*.parquet"',
            "unless_demo": "",
        }
    template = Template(files("tasks").joinpath("settings/template.toml").read_text(encoding="utf-8"))
    return template.substitute(terms, date=date, timezone=TIMEZONE)
