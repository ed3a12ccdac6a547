"""A made-up system: a daily curve, times a level that follows the seasons and the weather."""

import datetime as dt

import numpy as np
import pandas as pd

from tasks.settings import load_peak_settings

ZONE = "America/Chicago"


def made_up_load(first="2023-05-01", last="2025-09-05", *, kw=1e6, hour=17, zone=ZONE, levels=None, seed=0):
    """Return forecast_kw and actual_kw by hour. `levels` sets the level of some days, in both columns."""
    rng, days = np.random.default_rng(seed), pd.date_range(first, last)
    weather = np.convolve(rng.normal(0, 0.04, len(days)), 0.7 ** np.arange(20))[: len(days)]
    level = pd.Series(np.exp(weather - 0.1 * np.cos(2 * np.pi * (days.day_of_year - 20) / 365)), days.date)
    error = pd.Series(np.exp(rng.normal(0, 0.015, len(days))), days.date)
    for date, own in (levels or {}).items():
        level[date], error[date] = own, 1.0
    hours = pd.date_range(first, days[-1] + pd.Timedelta(days=1), freq="h", tz=zone, inclusive="left")
    curve = 0.6 + 0.4 * np.exp(2.5 * (np.cos(2 * np.pi * (hours.hour - hour) / 24) - 1))
    actual = kw * curve.to_numpy() * level[hours.date].to_numpy()
    forecast = actual * error[hours.date].to_numpy() * np.exp(rng.normal(0, 0.002, len(hours)))
    return pd.DataFrame({"forecast_kw": forecast, "actual_kw": actual}, hours.rename("timestamp"))


def write_load(path, load):
    path.parent.mkdir(exist_ok=True)
    load.tz_convert("UTC").reset_index().to_parquet(path)


def settings_for(folder, load, more="", *, source="load.parquet", zone=ZONE):
    """Write the load and the least settings that choose days, and load those."""
    if load is not None:
        write_load(folder / source, load)
    (folder / "setback.toml").write_text(f'timezone = "{zone}"\ninputs.system_load = "{source}"\n{more}')
    return load_peak_settings(folder / "setback.toml")


def july(day):
    return dt.date(2025, 7, day)
