"""Three premises, each a block of homes with baseboard heaters, with a winter of events and their truth.

The homes are heavier than the prior expects, have no heat pump, and pre-heat before a ramped setback.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

ZONE, HOMES, STEPS = "America/Toronto", 40, 6
BLOCKS = ["A", "B", "C"]
# Each event's offsets by hour, from two hours before its window.
SHAPE_F = [2.0, 3.0, -2.0, -4.0, -5.0, -6.0]


def make(folder: Path, days: int, events: int, seed: int = 0) -> pd.Series:
    """Write the inputs and settings. Events are two days apart at the end. Returns each one's true kWh."""
    rng = np.random.default_rng(seed)
    hours = pd.date_range("2023-11-20", periods=24 * days, freq="h", tz=ZONE)
    spells = lfilter([1], [1, -0.985], rng.normal(0, 1.5, len(hours)))
    temp_f = 18 + spells + 5 * np.sin((hours.hour.to_numpy() - 9) / 24 * 2 * np.pi)
    offset_f, windows = np.zeros(len(hours)), {}
    for n, day in enumerate(range(days - 2 * events - 1, days - 1, 2)):
        first = 24 * day + (14 if n % 3 == 2 else 4)
        offset_f[first : first + 6], windows[hours[first].date()] = SHAPE_F, slice(first + 2, first + 6)

    count = HOMES * len(BLOCKS)
    size, setpoint_f = rng.lognormal(0, 0.3, count), rng.normal(69, 1.5, count)
    habit = 0.8 + 0.5 * np.exp(-0.5 * ((hours.hour.to_numpy() - 19) / 2.5) ** 2)
    appliances = habit[:, None] * rng.gamma(3, 1 / 3, (len(hours), count))
    # Wind and sun, which no input has, move the need for heat.
    felt_f = temp_f + lfilter([1], [1, -0.9], rng.normal(0, 1.0, len(hours)))
    usual, played = (
        _heat(felt_f, setpoint_f + offsets[:, None], size, appliances) for offsets in (0 * offset_f, offset_f)
    )

    folder.mkdir(parents=True, exist_ok=True)
    kwh = pd.DataFrame((played + appliances).reshape(len(hours), -1, HOMES).sum(axis=2), hours, BLOCKS)
    kwh = kwh.rename_axis(index="timestamp", columns="premise_id").stack().reset_index(name="kwh")
    kwh.to_parquet(folder / "meter.parquet")
    pd.DataFrame({"timestamp": hours, "temp_f": temp_f}).to_parquet(folder / "weather.parquet")
    told = pd.DataFrame({"start": hours, "end": hours + pd.Timedelta(hours=1), "offset_f": offset_f})
    told = pd.concat(told[offset_f != 0].assign(premise_id=block) for block in BLOCKS)
    told.to_csv(folder / "events.csv", index=False)
    inputs = 'meter = "meter.parquet"\nweather = "weather.parquet"\nevents = "events.csv"\n'
    (folder / "setback.toml").write_text(f'timezone = "{ZONE}"\n[inputs]\n{inputs}')
    return pd.Series({date: (usual - played)[window].sum() for date, window in windows.items()})


def _heat(temp_f: np.ndarray, setpoint_f: np.ndarray, size: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """(hours, homes) kWh of heat, in homes of one node of air and one of mass."""
    air_f, mass_f, kwh = setpoint_f[0].copy(), setpoint_f[0].copy(), np.zeros(gains.shape)
    for hour in np.repeat(np.arange(len(temp_f)), STEPS):
        lost_kw = size * (0.085 * (air_f - temp_f[hour]) + 0.55 * (air_f - mass_f)) - 0.7 * gains[hour]
        heat_kw = np.clip(lost_kw + 0.4 * size * STEPS * (setpoint_f[hour] - air_f), 0, 11 * size)
        mass_f += (air_f - mass_f) / (4 * STEPS)
        air_f += (heat_kw - lost_kw) / (0.4 * size * STEPS)
        kwh[hour] += heat_kw / STEPS
    return kwh
