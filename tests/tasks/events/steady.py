"""A small fleet whose homes use nearly the same every day, so that a settlement can be held to the truth."""

import datetime as dt
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from tasks.cluster import no_progress
from tasks.days import date_range
from tasks.events.due import due_dates
from tasks.events.season import publish_season
from tasks.events.settlement import settle_days
from tasks.inputs.day import gather_inputs
from tests.fleets import Fleet, InProcess

ZONE = "America/Chicago"
DATE = dt.date(2025, 7, 16)  # a Wednesday
NEXT = DATE + dt.timedelta(days=1)
HOURS = pd.date_range("2025-06-20", "2025-07-22", freq="h", tz=ZONE, inclusive="left")
IDS = [f"h{n:02d}" for n in range(12)]
SAVED_KWH, SNAPBACK_KWH = 1.0, 0.25  # in each hour of a setback, and in each of the eight after it
SETTINGS = f"""
timezone = "{ZONE}"
store = "store"
goal.kwh = 1
[inputs]
meter = "meter"
weather = "weather"
premises = "premises.csv"
events = "events.csv"
[contract]
"""


def at(hour, date=DATE):
    return pd.Timestamp(date, tz=ZONE) + pd.Timedelta(hours=hour)


@dataclass
class SteadyFleet(Fleet):
    """The first eight homes are at the station north, and the other four at south."""

    def __post_init__(self):
        rng = np.random.default_rng(0)
        days = np.repeat(rng.normal(0, 3, len(HOURS) // 24), 24)
        self.temp_f = pd.Series(82 + days + 8 * np.sin((HOURS.hour - 9) / 24 * 2 * np.pi), HOURS)
        noise = rng.normal(0, 0.01, (len(HOURS), len(IDS)))
        self.kwh = pd.DataFrame(2 + 0.01 * (self.temp_f.to_numpy()[:, None] - 65) + noise, HOURS, IDS)
        self.rows = []

    @classmethod
    def made(cls, folder):
        folder.mkdir()
        fleet = cls(folder)
        fleet.config.write_text(SETTINGS)
        fleet.list_homes(IDS)
        fleet.send_weather("north", "north")
        fleet.send_weather("south", "south")
        fleet.tell([], 0, 0)
        return fleet

    def list_homes(self, ids):
        stations = ["north" if premise < "h08" else "south" for premise in ids]
        pd.DataFrame({"premise_id": ids, "station_id": stations}).to_csv(
            self.folder / "premises.csv", index=False
        )

    def send_weather(self, name, station, temp_f=None):
        rows = (self.temp_f if temp_f is None else temp_f).rename_axis("timestamp").reset_index(name="temp_f")
        self.write(f"weather/{name}", rows.assign(station_id=station))

    def send_readings(self, name="readings", kwh=None):
        rows = (self.kwh if kwh is None else kwh).rename_axis(index="timestamp", columns="premise_id")
        self.write(f"meter/{name}", rows.stack().dropna().reset_index(name="kwh"))

    def tell(self, ids, first, stop, *, cuts=(), heard=True):
        """Set the homes back between two hours from DATE's midnight. The file has a new row at each cut."""
        edges = [first, *cuts, stop]
        self.rows += [
            f"{premise},{at(start).isoformat()},{at(end).isoformat()},3\n"
            for premise in ids
            for start, end in pairwise(edges)
        ]
        (self.folder / "events.csv").write_text("premise_id,start,end,offset_f\n" + "".join(self.rows))
        if heard:
            self.kwh.loc[at(first) : at(stop - 1), ids] -= SAVED_KWH
            self.kwh.loc[at(stop) : at(stop + 7), ids] += SNAPBACK_KWH
            self.send_readings()

    def settle(self, first=DATE, last=None):
        return settle_days(self.settings, date_range(first, last or first), InProcess(), no_progress)

    def due(self, days_later=4):
        return due_dates(gather_inputs(self.settings, DATE + dt.timedelta(days=days_later)))

    def daily_run(self):
        """Settle what is due as the daily run does, and give the season."""
        if due := self.due():
            settle_days(self.settings, due, InProcess(), no_progress, strict=False)
        assert self.due() == []
        return self.season()

    def season(self):
        return publish_season(self.settings, None)
