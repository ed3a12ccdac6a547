"""What a day's plan makes of each home's habits: who rests, who is tried again, and who looks dead."""

import datetime as dt

import numpy as np
import pandas as pd

from tasks.store.history.series import premise_key
from tasks.store.models import Calibration

# A thermostat looks dead at this chance. While it has been asked only a few times it takes a higher one,
# since asking again soon settles the matter.
_LOOKS_DEAD, _SOON_LOOKS_DEAD, _FEW_EVENTS = 0.5, 0.8, 3
# A home that looks dead is tried on one day in this many. A prime visits every day of the week.
RETRY_DAYS = 13
DEAD_LIST = "dead_thermostats.csv"


def with_habits(terms: pd.DataFrame, calibration: Calibration, date: dt.date) -> pd.DataFrame:
    """Return `terms` with each home's `reach` and `impatience`, and whether it is `silent` or `on_trial`."""
    habits = calibration.habits.reindex(terms.index)
    dead = _looks_dead(habits).to_numpy() & (terms["budget"] > 0).to_numpy()
    on_trial = np.zeros(len(terms), bool)
    on_trial[dead] = [(premise_key(home) + date.toordinal()) % RETRY_DAYS == 0 for home in terms.index[dead]]
    return terms.assign(
        reach=habits["reach"].fillna(calibration.usual_reach),
        impatience=habits["impatience"].fillna(calibration.usual_impatience),
        silent=dead & ~on_trial,
        on_trial=on_trial,
    )


def dead_thermostats(calibration: Calibration, terms: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each of the day's available homes that looks dead, the surest first."""
    habits = calibration.habits[
        calibration.habits.index.isin(terms.index[terms["silent"] | terms["on_trial"]])
    ]
    dead = habits[["dead", "asked", "offline", "last_heard"]]
    dead = dead.sort_values("dead", ascending=False, kind="stable")
    names = {"dead": "chance_dead", "asked": "events_asked", "offline": "reported_offline"}
    return dead.rename(columns=names).reset_index()


def _looks_dead(habits: pd.DataFrame) -> "pd.Series[bool]":
    return habits["dead"] >= np.where(habits["asked"] < _FEW_EVENTS, _SOON_LOOKS_DEAD, _LOOKS_DEAD)


def silence_note(terms: pd.DataFrame) -> list[str]:
    silent, on_trial = int(terms["silent"].sum()), int(terms["on_trial"].sum())
    return [
        f"{silent + on_trial:,} thermostats look dead, and {DEAD_LIST} lists them. Each may be tried again "
        f"on one day in {RETRY_DAYS} ({on_trial:,} today), and is not asked on the others."
    ] * bool(silent + on_trial)
