"""A made-up programme whose true savings are known, and the files in which setback hears of it.

Nothing here uses setback's own code. An hour is a whole number that counts from the world's first midnight.
"""

import datetime as dt
import os
import shutil
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import count, pairwise

import numpy as np
import pandas as pd

ZONE = "America/Los_Angeles"
STATIONS = ("coast", "valley")
DAY = dt.timedelta(days=1)
HISTORY_DAYS, SEASON_DAYS = 38, 64
SNAPBACK = -0.4 * 0.6 ** np.arange(8)
NOISE_KWH = 0.005
COLUMNS = {"meter": ("premise_id", "kwh"), "weather": ("station_id", "temp_f")}

SETTINGS = """timezone = "{zone}"
store = "{store}"
[inputs]
meter = "meter"
weather = "weather"
forecast = "forecast.parquet"
premises = "premises.csv"
events = "events.csv"
[goal]
kwh = {goal}
[contract]
allowed_hours = {hours}
holdout = {holdout}
{limit}
"""


@dataclass(frozen=True)
class Row:
    """One home is told one offset over some hours. Only a call's row has the date that was `called`."""

    home: int
    start: int
    end: int
    offset_f: float
    called: dt.date | None = None

    def overlaps(self, other):
        return self.home == other.home and self.start < other.end and other.start < self.end


@dataclass(eq=False)
class Delivery:
    """A version of a file has NaN where it is silent, and a rank from the time that a run first sees it."""

    values: np.ndarray
    modified: int
    rank: int | None = None
    has_twin: bool = False


@dataclass
class Feed:
    """The meter's or the weather's files are here, with every version that a run has seen."""

    ids: list
    files: dict = field(default_factory=dict)
    seen: list = field(default_factory=list)
    late: set = field(default_factory=set)

    def look(self):
        for delivery in self.files.values():
            if delivery.rank is None:
                delivery.rank = delivery.modified
                self.seen.append(delivery)

    def known(self):
        """These are the readings that hold once a run has seen the files as they are now."""
        deliveries = sorted({*self.seen, *self.files.values()}, key=lambda each: each.rank or each.modified)
        values = np.full(deliveries[0].values.shape, np.nan)
        for delivery in deliveries:
            values = np.where(np.isnan(delivery.values), values, delivery.values)
        return values


class World:
    """`today` is the day being planned. Readings and weather have come up to the hour `delivered`."""

    def __init__(self, folder, *, today, homes, seed, goal_hours, holdout, max_events):
        self.folder, self.store, self.today = folder, "store", today
        self.goal_hours, self.holdout, self.max_events = goal_hours, holdout, max_events
        # The forecast file either keeps its old days or is overwritten with the next few.
        self.keeps_forecasts = seed % 3 == 0
        first = pd.Timestamp(today - HISTORY_DAYS * DAY, tz=ZONE)
        self.clock = pd.date_range(first, periods=24 * (HISTORY_DAYS + SEASON_DAYS), freq="h")
        self.names = [f"home-{n:02d}" for n in range(homes)]
        self._make_up(np.random.default_rng(seed))
        self.feeds = {"meter": Feed(self.names), "weather": Feed(list(STATIONS))}
        # The last two homes have yet to join.
        self.listed, self.ever_seen = set(range(homes - 2)), set()
        self.first_reading = dict.fromkeys(self.listed, 0)
        self.calls, self.held_out, self.filed, self.unfiled = {}, {}, [], []
        self.delivered, self._ticks = 0, count(1)
        self.forecasts_seen = np.full(self.temp_f.shape, np.nan)
        self._describe(folder, self.store, departed=())

    def _make_up(self, rng):
        """Slow warm spells, and cooling that follows them smoothly, are forecast almost without error."""
        days, homes = np.arange(len(self.clock)) / 24, len(self.names)
        spells = [5 * np.sin(2 * np.pi * (days / rng.uniform(8, 12) + rng.random())) for _ in STATIONS]
        self.temp_f = (np.array([[82], [87]]) + spells + np.cos(2 * np.pi * (days - 2 / 3))).round(2)
        felt_f = pd.DataFrame(self.temp_f.T).ewm(alpha=0.35).mean().to_numpy().T
        self.kwh_per_f = rng.uniform(0.15, 0.25, homes)
        cooling = (felt_f - 65)[np.arange(homes) % 2] * self.kwh_per_f[:, None]
        self.usual = rng.uniform(1, 2, (homes, 1)) + cooling + rng.normal(0, NOISE_KWH, cooling.shape)

    # The calendar.

    def hour(self, date, clock_hour=0):
        """A clock hour may be past 24. Of two that read the same, this gives the first."""
        wall = dt.datetime.combine(date, dt.time()) + dt.timedelta(hours=clock_hour)
        return self.hour_of(pd.Timestamp(wall).tz_localize(ZONE, ambiguous=True, nonexistent="shift_forward"))

    def hour_of(self, moment):
        return (pd.Timestamp(moment) - self.clock[0]) // pd.Timedelta(hours=1)

    def cutoff(self, date):
        return self.hour(date) - 24

    def noon_after(self, date):
        return self.hour(date + DAY) + 12

    # What happened.

    def told(self, *, on_record=True):
        """This gives the rows that stand, by date and home. Those not yet filed are not on record."""
        filed = [row for rows in self.filed + ([] if on_record else self.unfiled) for row in rows]
        rows = [row for row in filed if row.offset_f]
        for call in self.calls.values():
            replaced = {row.home for row in call if any(map(row.overlaps, filed))}
            rows += [row for row in call if row.home not in replaced]
        events, previous, date = defaultdict(lambda: defaultdict(list)), None, None
        for row in sorted(rows, key=lambda row: (row.home, row.start)):
            touches = previous and (previous.home, previous.end) == (row.home, row.start)
            if row.called or not (touches and row.end <= self.noon_after(date)):
                date = row.called or self.clock[row.start].date()
            events[date][row.home].append(row)
            previous = row
        return {date: dict(events[date]) for date in sorted(events)}

    def saved(self):
        """This is what each home truly saved in each hour, which snapback makes negative."""
        saved = np.zeros(self.usual.shape)
        for event in self.told(on_record=False).values():
            for row in (row for rows in event.values() for row in rows):
                kwh = self.kwh_per_f[row.home] * abs(row.offset_f)
                saved[row.home, row.start : row.end] += kwh
                saved[row.home, row.end : row.end + len(SNAPBACK)] += kwh * SNAPBACK
        return saved

    def truth(self, kind):
        """This is all that the feed should have brought by now."""
        values = self.temp_f.copy() if kind == "weather" else (self.usual - self.saved()).round(4)
        if kind == "meter":
            for home in range(len(self.names)):
                values[home, : self.first_reading.get(home, len(self.clock))] = np.nan
        values[:, self.delivered + (kind == "weather") :] = np.nan
        return values

    def wrong(self, kind):
        return np.abs(self.feeds[kind].known() - self.truth(kind)) > 0.03

    def missing(self, kind):
        return np.isnan(self.feeds[kind].known()) & ~np.isnan(self.truth(kind))

    # What the record should say.

    def events_by_home(self, *, but=None):
        counts = Counter()
        for date, event in self.told().items():
            for home, rows in event.items() if date != but else ():
                counts[home] += 1 + sum(later.start - row.end >= 3 for row, later in pairwise(rows))
        return counts

    def ended(self):
        """These are the dates whose snapback was over by today's cut-off."""
        return [
            date
            for date, event in self.told().items()
            if max(rows[-1].end for rows in event.values()) + len(SNAPBACK) <= self.cutoff(self.today)
        ]

    def cells(self, date):
        """Three masks of homes and hours say what is set back, what is in the total and what in the net."""
        events = self.told()
        setback, total, net = np.zeros((3, *self.usual.shape), bool)
        for home, rows in events[date].items():
            nexts = [event[home][0].start for day, event in events.items() if day > date and home in event]
            end = min(rows[-1].end + len(SNAPBACK), self.noon_after(date), *nexts)
            net[home, rows[0].start : end] = True
            for row in rows:
                setback[home, row.start : row.end] = True
        if date in self.calls:
            total[:, [self.hour(date, hour) for hour in self.goal_hours]] = True
        added = np.zeros(setback.shape, bool)
        for home, rows in events[date].items():
            # An unbroken run of a file's rows that overlaps the call replaces it, and so adds no hours.
            runs = []
            for row in (row for row in rows if not row.called):
                joined = runs.pop().start if runs and runs[-1].end == row.start else row.start
                runs.append(Row(home, joined, row.end, row.offset_f))
            for run in runs:
                added[home, run.start : run.end] = not any(map(run.overlaps, self.calls.get(date, ())))
        if (filed := added.any(axis=1)).any():
            at_once = added.sum(axis=0)
            total[filed] |= added[filed] | (10 * at_once >= at_once.max())
        return setback, total & net, net

    def standing(self, date):
        """This sorts an event's homes into those that count, those that cannot, and those in doubt."""
        weather, meter = (~np.isnan(self.feeds[kind].known()) for kind in ("weather", "meter"))
        cutoff_date = self.clock[self.cutoff(date)].date()
        monday = self.hour(cutoff_date - cutoff_date.weekday() * DAY)
        has_weather = weather[:, self.hour(date) : self.hour(date + DAY) + 1].mean(axis=1)
        has_forecast = np.isfinite(self.forecasts_seen[:, self.hour(date) : self.hour(date + DAY)]).any()
        counted, nothing, doubtful = [], [], []
        for home in self.told()[date]:
            days = (meter[home] & weather[home % 2])[:monday].sum() / 24
            if days < 11 or (has_weather[home % 2] < 0.5 and not has_forecast):
                nothing.append(home)
            else:
                (counted if days >= 20 and has_weather[home % 2] == 1 else doubtful).append(home)
        return counted, nothing, doubtful

    # The project's files.

    def look(self):
        """A run has seen the files as they are now."""
        self.ever_seen |= self.listed
        self.forecasts_seen = np.fmax(self.forecasts_seen, self._forecast_f())
        for feed in self.feeds.values():
            feed.look()

    def pass_days(self, days):
        """The feeds bring what is new, but for the homes and stations that are late."""
        self.today += days * DAY
        self._write_forecast(self.folder)
        since = self.delivered
        self.delivered = max(self.cutoff(self.today), self.hour(self.today - DAY))
        for kind, feed in self.feeds.items():
            values = self.truth(kind)
            values[:, :since] = values[sorted(feed.late)] = np.nan
            if self.delivered > since:
                self.deliver(kind, values, "feed")

    def deliver(self, kind, values, stem, *, over=None):
        """This writes a new file, or writes `over` an old one. No two deliveries are quite the same."""
        if np.isnan(values).all():
            return
        tick, values = next(self._ticks), values.copy()
        values.flat[np.isfinite(values).argmax()] += tick % 200 * 1e-4
        name = over or f"{stem}-{tick:04d}.parquet"
        self._write(self.folder / kind / name, kind, values)
        self.feeds[kind].files[name] = Delivery(values, 0)
        self.touch(kind, name)

    def deliver_again(self, kind, name):
        files, again = self.feeds[kind].files, f"again-{next(self._ticks):04d}.parquet"
        shutil.copyfile(self.folder / kind / name, self.folder / kind / again)
        files[again], files[name].has_twin = Delivery(files[name].values, 0, has_twin=True), True
        self.touch(kind, again)

    def touch(self, kind, name):
        modified = self.feeds[kind].files[name].modified = 1_700_000_000 + 60 * next(self._ticks)
        os.utime(self.folder / kind / name, (modified, modified))

    def rename(self, kind, name):
        files, new = self.feeds[kind].files, f"renamed-{next(self._ticks):04d}.parquet"
        (self.folder / kind / name).rename(self.folder / kind / new)
        files[new] = files.pop(name)

    def remove(self, kind, name):
        (self.folder / kind / name).unlink()
        del self.feeds[kind].files[name]

    def move(self, *, backwards, deeper):
        """The project is copied a file at a time, in order of name, and the original is deleted."""
        old, self.folder = self.folder, self.folder.with_name(f"copy-{next(self._ticks)}")
        shutil.copytree(old, self.folder, copy_function=shutil.copyfile)
        shutil.rmtree(old)
        for kind, feed in self.feeds.items():
            for name in sorted(feed.files, reverse=backwards):
                self.touch(kind, name)
        if deeper:
            store, self.store = self.folder / self.store, f"{self.store}-in/store"
            (self.folder / self.store).parent.mkdir()
            store.rename(self.folder / self.store)
            self._write_settings(self.folder, self.store)

    def from_scratch(self, folder):
        """This makes a project with the same ledger, and the final readings and weather in a file each."""
        involved = {home for event in self.told().values() for home in event}.union(*self.held_out.values())
        self._describe(folder, "store", departed=involved - self.listed)
        for kind, feed in self.feeds.items():
            self._write(folder / kind / "all.parquet", kind, feed.known())
        for name in ("ledger", "ledger-copies", "runs", "published"):
            if (self.folder / self.store / name).exists():
                shutil.copytree(self.folder / self.store / name, folder / "store" / name)

    def write_premises(self, folder=None, departed=()):
        lines = [
            f"{self.names[home]},{STATIONS[home % 2]},{'yes' if home in self.listed else 'no'}\n"
            for home in sorted({*self.listed, *departed})
        ]
        text = "premise_id,station_id,available\n" + "".join(lines)
        ((folder or self.folder) / "premises.csv").write_text(text)

    def write_events(self, folder=None):
        lines = [
            f"{self.names[row.home]},{start},{end},{row.offset_f}\n"
            for rows in self.filed
            for row in rows
            for start, end in [(self.clock[row.start].isoformat(), self.clock[row.end].isoformat())]
        ]
        ((folder or self.folder) / "events.csv").write_text(
            "premise_id,start,end,offset_f\n" + "".join(lines)
        )

    def _describe(self, folder, store, departed):
        self._write_forecast(folder)
        self._write_settings(folder, store)
        self.write_premises(folder, departed)
        self.write_events(folder)

    def _forecast_f(self):
        expected_f = self.temp_f + 1
        first = 24 * (HISTORY_DAYS - 5) if self.keeps_forecasts else self.cutoff(self.today) - 2
        expected_f[:, :first] = expected_f[:, self.hour(self.today + 3 * DAY) :] = np.nan
        return expected_f

    def _write_forecast(self, folder):
        """A project made from scratch gets every forecast that a run has seen, in one file."""
        seen_f = np.nan if folder == self.folder else self.forecasts_seen
        self._write(folder / "forecast.parquet", "weather", np.fmax(seen_f, self._forecast_f()))

    def _write_settings(self, folder, store):
        text = SETTINGS.format(
            zone=ZONE,
            store=store,
            goal=[0.2 * len(self.names) * (hour in self.goal_hours) for hour in range(24)],
            hours=list(self.goal_hours),
            holdout=self.holdout,
            limit=f"max_events = {self.max_events}" if self.max_events else "",
        )
        (folder / "setback.toml").write_text(text)

    def _write(self, path, kind, values):
        path.parent.mkdir(parents=True, exist_ok=True)
        (who, what), (row, hour) = COLUMNS[kind], np.nonzero(np.isfinite(values))
        ids, stamps = np.array(self.feeds[kind].ids)[row], self.clock[hour].tz_convert("UTC")
        pd.DataFrame({who: ids, "timestamp": stamps, what: values[row, hour]}).to_parquet(path, index=False)
