"""A simulated fleet's files as a utility's systems deliver them, a day at a time."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from scheduling.simulator import STATIONS, TIMEZONE, simulate_homes, simulate_weather

DAY = dt.timedelta(days=1)
MONDAY = dt.date(2025, 8, 25)  # the models' cut-off
FIRST_DAY = MONDAY + 3 * DAY
LAST_DAY = MONDAY + 6 * DAY
# The day after FIRST_DAY is the first to see the last event's snapback, so it learns anew and settles it.
EVENT_DAYS = (MONDAY - 46 * DAY, MONDAY - 34 * DAY, MONDAY + DAY)
_EVENING = range(16, 20)
_CHUNK_HOMES = 200


@dataclass(frozen=True)
class Feed:
    """`kwh` is (homes, hours). `small_files` has the weather, the premises and the events by file name."""

    ids: pa.Array
    hours: pd.DatetimeIndex
    kwh: np.ndarray
    small_files: dict[str, pd.DataFrame]

    @property
    def first(self) -> dt.date:
        return self.hours[0].date()

    def export(self, path: Path, first: dt.date, stop: dt.date) -> None:
        """The readings from `first` up to but not including `stop`. Gaps are absent rows."""
        within = slice(*self.hours.searchsorted([_midnight(first), _midnight(stop)]))
        stamps = pa.array(self.hours[within].tz_convert("UTC"), pa.timestamp("us", "UTC"))
        schema = pa.schema({"premise_id": pa.string(), "timestamp": stamps.type, "kwh": pa.float64()})
        path.parent.mkdir(parents=True, exist_ok=True)
        step = max(1_000_000 // len(stamps), 1)
        with pq.ParquetWriter(path, schema) as writer:
            for at in range(0, len(self.ids), step):
                kwh = self.kwh[at : at + step, within]
                home, hour = np.nonzero(np.isfinite(kwh))
                writer.write(
                    pa.table([self.ids.take(at + home), stamps.take(hour), kwh[home, hour]], schema=schema)
                )

    def export_days(self, folder: Path, first: dt.date, stop: dt.date) -> None:
        for date in (first + n * DAY for n in range((stop - first).days)):
            self.export(folder / f"feed/{date}.parquet", date, date + DAY)

    def set_up(self, folder: Path) -> None:
        """All but the meter files. released.toml is setback.toml with another store, for a release."""
        folder.mkdir(parents=True, exist_ok=True)
        for name, frame in self.small_files.items():
            (frame.to_csv if name.endswith(".csv") else frame.to_parquet)(folder / name, index=False)
        goal = [0.3 * len(self.ids) * (hour in _EVENING) for hour in range(24)]
        penalty = [0.2 if hour in _EVENING else 0.01 for hour in range(24)]
        shared = (
            f'timezone = "{TIMEZONE}"\n[goal]\nkwh = {goal}\npenalty = {penalty}\n[dask]\nworkers = 2\n'
            '[inputs]\nmeter = "feed"\nweather = "weather.parquet"\npremises = "premises.csv"\n'
            'events = "events.csv"\n[contract]\nholdout = 0.15\nmax_events = 15\n'
        )
        (folder / "released.toml").write_text(f'store = "released-store"\n{shared}')
        (folder / "setback.toml").write_text(shared)


def simulate_feed(homes: int, days: int, stations: int = len(STATIONS)) -> Feed:
    """So many days before MONDAY, and those to LAST_DAY. Every other home carries out each event.

    The simulator's climate has two stations, so more are made from more draws of its weather.
    """
    hours = pd.date_range(_midnight(MONDAY - days * DAY), _midnight(LAST_DAY + DAY), freq="h")[:-1]
    climates = [
        simulate_weather(hours.tz_convert(None).to_numpy(), seed=n) for n in range(stations // len(STATIONS))
    ]
    ids = np.array([f"home-{n + 1:07d}" for n in range(homes)], object)
    in_event = np.isin(hours.date, EVENT_DAYS) & np.isin(hours.hour, _EVENING)
    kwh, station_of = np.empty((homes, len(hours))), []
    for chunk, at in enumerate(range(0, homes, _CHUNK_HOMES)):
        count, climate = min(_CHUNK_HOMES, homes - at), chunk % len(climates)
        offset_f = np.outer(np.arange(count) % 2 == 0, 4.0 * in_event)
        made = simulate_homes(at, count, climates[climate], 0, offset_f=offset_f)
        kwh[at : at + count] = made.kwh
        station_of += [f"{STATIONS[station]}-{climate}" for station in made.station]
    weather = [
        pd.DataFrame(
            {"station_id": f"{name}-{n}", "timestamp": hours, "temp_f": temp_f, "ghi_w_m2": c.ghi_w_m2}
        )
        for n, c in enumerate(climates)
        for name, temp_f in zip(STATIONS, c.temp_f, strict=True)
    ]
    events = [
        pd.DataFrame(
            {"premise_id": ids[::2], "start": f"{date} 16:00", "end": f"{date} 20:00", "offset_f": 4}
        )
        for date in EVENT_DAYS
    ]
    small_files = {
        "weather.parquet": pd.concat(weather),
        "premises.csv": pd.DataFrame({"premise_id": ids, "station_id": station_of}),
        "events.csv": pd.concat(events),
    }
    return Feed(pa.array(ids, pa.string()), hours, kwh, small_files)


def _midnight(date: dt.date) -> pd.Timestamp:
    return pd.Timestamp(date, tz=TIMEZONE)
