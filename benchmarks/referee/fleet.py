"""A fleet's folder: made with its usual readings, and corrected by each event that is played on it.

`meter/`, `participation/`, `weather.parquet`, `forecast.parquet` and `premises.csv` are all that setback may
read. `truth/` has each home's HVAC load, and each event's savings and change of indoor temperature. An event
is played against the usual day, so events on successive days do not interact. Play none on the season's first
or last day.
"""

import hashlib
import io
import json
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks.referee.energyplus import Schedules, simulate
from benchmarks.referee.occupants import BUILDINGS, obeyed, other_load, premises, usual_schedules
from benchmarks.referee.regions import DAY, HOUR, HOURS, Region, find_region

BATCH = 20
FEEDERS = 8
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "setback-referee"
_EPW_CELSIUS, _EPW_SUNSHINE, _EPW_WIND = 6, 13, 21


def run(
    region: Region, jobs: list[tuple[int, np.ndarray]], first: pd.Timestamp, last: pd.Timestamp
) -> np.ndarray:
    """(2, jobs, hours) HVAC kWh and indoor °F of pairs of a building and its offsets through the year."""

    def batch(start: int) -> np.ndarray:
        houses = []
        for building, offset_f in jobs[start : start + BATCH]:
            usual = usual_schedules(region, building)
            moved = Schedules(usual.gains_kw, usual.heat_f + offset_f, usual.cool_f + offset_f)
            houses.append(([region.seed, 2, building], moved))
        return simulate(houses, region, first, last)

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return np.concatenate(list(pool.map(batch, range(0, len(jobs), BATCH))), axis=1)


def usual_hvac(region: Region) -> np.ndarray:
    """(buildings, hours) kWh through the season. It takes minutes, so it is kept in `CACHE`."""
    inputs = repr((region.stock, region.seed, region.first, region.last)).encode() + region.epw()
    path = CACHE / f"{region.name}-{hashlib.sha256(inputs).hexdigest()[:12]}.npz"
    if not path.exists():
        jobs = [(building, np.zeros(HOURS)) for building in range(BUILDINGS)]
        kwh = run(region, jobs, pd.Timestamp(region.first), pd.Timestamp(region.last))[0]
        CACHE.mkdir(parents=True, exist_ok=True)
        np.savez_compressed(path, centi_kwh=np.rint(100 * kwh).astype(np.int16))
    return np.load(path)["centi_kwh"] / 100


def foretold(region: Region, weather: pd.DataFrame) -> pd.DataFrame:
    """The weather as forecast at noon on the day before. Half of its 2.7 °F error is common to the day."""
    rng = np.random.default_rng([region.seed, 9])
    midnight = weather["timestamp"].dt.tz_convert(region.timezone).dt.normalize()
    day, days = pd.factorize(midnight)
    warmer, sunnier, windier = rng.standard_normal((3, len(days)))[:, day]
    hourly = lfilter([1], [1, -0.85], rng.standard_normal(len(weather)))
    return weather.assign(
        temp_f=weather["temp_f"] + 1.9 * warmer + hourly,
        ghi_w_m2=np.minimum(weather["ghi_w_m2"] * np.exp(0.12 * sunnier), 1100),
        wind_m_s=weather["wind_m_s"] * np.exp(0.25 * windier),
        issued=(midnight - 12 * HOUR).dt.tz_convert("UTC"),
    )


def make(region: Region, folder: Path, count: int, *, hard: bool = False) -> None:
    epw = pd.read_csv(io.BytesIO(region.epw()), skiprows=8, header=None, encoding="latin-1")
    homes, times = premises(region, count), region.year[region.rows]
    hvac = usual_hvac(region)[homes.building] * homes.uses_hvac.to_numpy()[:, None]
    cycling = np.random.default_rng([region.seed, 5]).normal(0, 0.2, (count, len(times) + 1))
    hvac = np.maximum(hvac + np.diff(cycling) * np.minimum(hvac, 1), 0)
    sun = epw[_EPW_SUNSHINE].to_numpy() / 1000
    kwh = hvac + np.array([other_load(region, home, sun)[region.rows] for home in homes.home])
    for part in ("meter", "truth", "participation"):
        (folder / part).mkdir(parents=True)
    _long(homes.index, times, kwh=kwh).to_parquet(folder / "meter/usual.parquet")
    _long(homes.index, times, kwh=hvac).to_parquet(folder / "truth/hvac.parquet")
    # An EPW row has the temperature at its hour's end, and the sunshine over the hour.
    columns = {"temp_f": epw[_EPW_CELSIUS] * 1.8 + 32, "ghi_w_m2": np.roll(epw[_EPW_SUNSHINE], -1)}
    weather = pd.DataFrame({"station_id": region.name, "timestamp": region.year + HOUR, **columns})
    weather = weather.assign(wind_m_s=epw[_EPW_WIND])[region.rows.start - 24 : region.rows.stop]
    weather.to_parquet(folder / "weather.parquet", index=False)
    foretold(region, weather).to_parquet(folder / "forecast.parquet", index=False)
    feeders = [f"F{home % FEEDERS}" for home in homes.home]
    pd.DataFrame({"station_id": region.name, "feeder": feeders}, homes.index).to_csv(folder / "premises.csv")
    given = region.weather if Path(region.weather).is_absolute() else None
    made = {"region": region.name, "homes": count, "weather": given, "hard": hard}
    (folder / "fleet.json").write_text(json.dumps(made))


def region_of(folder: Path) -> Region:
    made = json.loads((folder / "fleet.json").read_text())
    return find_region(made["region"], made["weather"])


def play(folder: Path, dispatch: Path, *, meters: bool = True) -> pd.DataFrame:
    """Carry out a dispatch file: each home's `saved_kwh` and `indoor_change_f`, through the next day.

    An offset moves the setpoint of the season, so the opposite sign pre-conditions.
    """
    region, made = region_of(folder), json.loads((folder / "fleet.json").read_text())
    homes, asked = premises(region, made["homes"]), pd.read_csv(dispatch, dtype={"premise_id": str})
    if asked.empty:
        raise SystemExit(f"{dispatch} asks nobody, so there is nothing to play.")
    for end in ("start", "end"):
        asked[end] = (pd.to_datetime(asked[end], utc=True) - region.year[0]) // HOUR
    day = region.year[asked.start.min()].tz_convert(region.timezone).tz_localize(None).normalize()
    rows = slice((day.day_of_year - 2) * 24, (day.day_of_year + 1) * 24)

    acting, reports = {}, []
    for premise, blocks in asked.groupby("premise_id"):
        asked_f = np.zeros(HOURS)
        for block in blocks.itertuples():
            asked_f[block.start : block.end] = block.offset_f
        offset_f, status, left = obeyed(region, homes.loc[premise], day, asked_f[rows], hard=made["hard"])
        reports.append((premise, day.date(), status, None if left is None else region.year[rows][left]))
        if offset_f.any():
            acting[premise] = (int(homes.loc[premise].building), tuple(offset_f))

    unmoved = (0.0,) * 72
    cases = sorted({*acting.values(), *((building, unmoved) for building, _ in acting.values())})
    jobs = [(building, np.pad(offsets, (rows.start, HOURS - rows.stop))) for building, offsets in cases]
    played = run(region, jobs, day - DAY, day + DAY).swapaxes(0, 1) if jobs else []
    results = dict(zip(cases, played, strict=True))
    change = np.array([results[case] - results[case[0], unmoved] for case in acting.values()]).reshape(
        -1, 2, 72
    )
    ids = pd.Index(acting, dtype=str)
    truth = _long(ids, region.year[rows], saved_kwh=-change[:, 0], indoor_change_f=change[:, 1])
    if meters:
        truth.to_parquet(folder / f"truth/{day.date()}.parquet")
        reported = pd.DataFrame(reports, columns=["premise_id", "date", "status", "opted_out_at"])
        reported.to_csv(folder / f"participation/{day.date()}.csv", index=False)
        read = pd.read_parquet(folder / "meter/usual.parquet").merge(truth[truth.saved_kwh != 0])
        read["kwh"] -= read.saved_kwh
        read[["premise_id", "timestamp", "kwh"]].to_parquet(folder / f"meter/{day.date()}.parquet")
    truth["timestamp"] = truth["timestamp"].dt.tz_convert(region.timezone)
    return truth[truth["timestamp"] >= day.tz_localize(region.timezone)]


def _long(ids: pd.Index, times: pd.DatetimeIndex, **values: np.ndarray) -> pd.DataFrame:
    keys = {
        "premise_id": np.repeat(ids, len(times)),
        "timestamp": times[np.tile(np.arange(len(times)), len(ids))],
    }
    return pd.DataFrame(keys | {name: value.ravel().round(3) for name, value in values.items()})
