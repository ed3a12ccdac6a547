"""Who lives in the houses: their setpoints, their appliances and how soon they override a setback."""

import numpy as np
import pandas as pd

from benchmarks.referee.energyplus import Schedules
from benchmarks.referee.regions import HOURS, Region

BUILDINGS = 160
OVERRIDES_PER_F_HOUR = 0.011
# In a hard fleet this share of the thermostats is never reached, and occupants override this much more often.
DEAD_SHARE, HARD_OVERRIDES = 0.15, 3


def usual_schedules(region: Region, building: int) -> Schedules:
    rng = np.random.default_rng([region.seed, 1, building])
    local = region.year.tz_convert(region.timezone)
    hour, day = local.hour.to_numpy(), np.arange(HOURS) // 24
    wake, back = rng.normal(7, 1), rng.normal(17.5, 1)
    out = (hour > wake + 1) & (hour < back) & (local.day_of_week < 5) & (rng.random() < 0.45)
    asleep = (hour < wake) | (hour >= 23)
    away = (np.convolve(rng.random(365) < 0.008, np.ones(4), "same") > 0)[day]
    busy = (
        rng.lognormal(0, 0.3)
        * rng.lognormal(0, 0.2, 365)[day]
        * np.where(out | away, 0.1, np.where(asleep, 0.4, 1))
    )
    gains = 0.3 + busy * (0.5 + 0.5 * np.exp(-0.5 * ((hour - 19) / 2) ** 2)) * rng.gamma(6, 1 / 6, HOURS)
    whims = np.repeat(rng.choice([-1, 0, 0, 0, 1], 73), 120)
    relaxed = np.maximum(rng.choice([0, 2, 4]) * out, 6 * away) + whims
    if region.cooling:
        return Schedules(
            gains, np.full(HOURS, 45.0), round(rng.normal(75, 2)) + relaxed - rng.choice([0, 0, 2]) * asleep
        )
    return Schedules(
        gains, round(rng.normal(69, 1.7)) - relaxed - rng.choice([0, 0, 3]) * asleep, np.full(HOURS, 100.0)
    )


def premises(region: Region, count: int) -> pd.DataFrame:
    """Premises share the buildings, each with a temper of its own. One in ten never runs its HVAC."""
    draws = [np.random.default_rng([region.seed, 3, home]) for home in range(count)]
    columns = {
        "uses_hvac": [rng.random() > 0.1 for rng in draws],
        "temper": [rng.gamma(1.5, 1 / 1.5) for rng in draws],
        "dead": [
            np.random.default_rng([region.seed, 8, home]).random() < DEAD_SHARE for home in range(count)
        ],
    }
    ids = pd.Index([f"P{home:05d}" for home in range(count)], name="premise_id")
    return pd.DataFrame({"home": range(count), "building": np.arange(count) % BUILDINGS, **columns}, ids)


def other_load(region: Region, home: int, sun: np.ndarray) -> np.ndarray:
    """(8760,) kWh of appliances, with a car in 8% of the homes, less solar in 10%."""
    rng = np.random.default_rng([region.seed, 4, home])
    hour = region.year.tz_convert(region.timezone).hour.to_numpy()
    habit = (
        0.15
        + 0.3 * np.exp(-0.5 * ((hour - rng.normal(8, 1)) / 1.5) ** 2)
        + np.exp(-0.5 * ((hour - rng.normal(19, 1.5)) / 3) ** 2)
    )
    kwh = 0.2 * rng.lognormal(0, 0.5) + 0.5 * rng.lognormal(0, 0.4) * habit * rng.gamma(2.5, 0.4, HOURS)
    kwh += (rng.random(HOURS) < 0.1 * habit) * rng.uniform(1, 3.5, HOURS)
    charges = (rng.random() < 0.08) * (hour == rng.choice([18, 19, 22, 23])) * (rng.random(HOURS) < 0.5)
    return kwh + np.convolve(charges, [6.6, 6.6, 2])[:HOURS] - (rng.random() < 0.1) * rng.uniform(3, 6) * sun


def obeyed(
    region: Region, home: pd.Series, day: pd.Timestamp, asked_f: np.ndarray, *, hard: bool
) -> tuple[np.ndarray, str, int | None]:
    """What a home makes of the offsets asked of it in the 72 hours around `day`.

    Also return what its thermostat reports, and the hour in which its occupants gave up, if they did.
    """
    rng = np.random.default_rng([region.seed, 6, home.home, day.day_of_year])
    discomfort = np.maximum(asked_f * (1 if region.cooling else -1), 0)
    rate = region.overrides * home.temper * OVERRIDES_PER_F_HOUR * (HARD_OVERRIDES if hard else 1)
    gives_up = rng.random(72) < rate * discomfort
    if rng.random() <= region.offline or (hard and home.dead):
        return 0 * asked_f, "offline", None
    kept_f = asked_f * (np.cumsum(gives_up) == 0) * home.uses_hvac
    return (kept_f, "opted_out", int(gives_up.argmax())) if gives_up.any() else (kept_f, "took_part", None)
