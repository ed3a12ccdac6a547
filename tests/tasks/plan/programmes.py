"""A simulated day under any mix of goal and limits, and plain arithmetic on the run that it publishes."""

import datetime as dt
import json
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from tasks.inputs.day import gather_inputs
from tasks.plan.pose import pose_problem
from tasks.plan.solve import solve_plan
from tasks.publish.exports import publish_day
from tasks.studies.simulation import simulate_fleet
from tests.fleets import Fleet, plan_day, read_cube

ZONE = "America/Los_Angeles"
HOMES = 24
SUMMER, SHORT_DAY = dt.date(2025, 8, 27), dt.date(2025, 3, 9)
# For these days the readings and the weather are made 13 hours late, so that the load peaks in the morning.
MORNING_PEAK, LONG_DAY = dt.date(2025, 8, 28), dt.date(2025, 11, 2)


@dataclass(frozen=True)
class Terms:
    """What a programme asks of a day.

    window, goal_kw: the clock hours of the goal, and its size.
    cut_kw: instead, how far a cap lies under the peak of a system's load that peaks at `system_peak`.
    feeders: the homes' feeders in turn, and `limits` each one's limit as a share of its peak.
    yesterday: whether two homes in three had an event that ended at midnight.
    """

    date: dt.date = SUMMER
    window: tuple[int, int] = (16, 20)
    goal_kw: float = 0
    cut_kw: float | None = None
    system_peak: int = 17
    feeders: str = "A"
    limits: dict[str, float] = field(default_factory=dict)
    yesterday: bool = False
    contract: dict[str, object] = field(default_factory=dict)
    overshoot: float = 1
    model: str = "dynamic"


class Site:
    """One day's files. Its homes are fitted and forecast once, and then planned under any terms."""

    def __init__(self, folder, date):
        simulate_fleet(folder, homes=HOMES, days=45, seed=1, end=date)
        self.fleet, self.date = Fleet(folder), date
        for name in ("meter", "weather") if date in (MORNING_PEAK, LONG_DAY) else ():
            rows = self.fleet.read(name)
            self.fleet.write(name, rows.assign(timestamp=rows["timestamp"] + pd.Timedelta(hours=13)))
        self.premises = pd.read_csv(folder / "premises.csv", index_col="premise_id")
        midnight = pd.Timestamp(date, tz=ZONE)
        self.day = pd.date_range(midnight, midnight + pd.DateOffset(days=1), freq="h", inclusive="left")
        self.hours = pd.date_range(midnight, periods=len(self.day) + 12, freq="h")
        self.asked_yesterday = self.premises.index[np.arange(HOMES) % 3 < 2]
        event = {"start": midnight - pd.Timedelta(hours=4), "end": midnight}
        pd.DataFrame(event | {"offset_f": -4 if date == SHORT_DAY else 4}, self.asked_yesterday).to_csv(
            folder / "events.csv"
        )
        self.forecasts = {}
        for yesterday in (False, True):
            self.configure(Terms(yesterday=yesterday))
            self.forecasts[yesterday] = plan_day(self.fleet, date)

    def load_kw(self, yesterday):
        """By home and hour of the day."""
        return self.forecasts[yesterday].fleet.cube["load"].sel(moment="mean").to_pandas()

    def feeder_of(self, terms):
        return pd.Series(np.resize(list(terms.feeders), HOMES), self.premises.index)

    def limits_kw(self, terms):
        peaks_kw = self.load_kw(terms.yesterday).groupby(self.feeder_of(terms)).sum().max(axis=1)
        return {name: round(share * peaks_kw[name], 3) for name, share in terms.limits.items()}

    def system_kw(self, terms):
        """What the operator's file says, through the next morning."""
        return 900 + 100 * np.exp(-0.5 * ((self.hours.hour.to_numpy() - terms.system_peak) / 2) ** 2)

    def configure(self, terms):
        folder, inside = self.fleet.folder, [terms.window[0] <= hour < terms.window[1] for hour in range(24)]
        settings = {"timezone": ZONE, "solver.qp": "dual", "response.model": terms.model}
        files = {"meter": "meter.parquet", "weather": "weather.parquet", "premises": "premises.csv"}
        self.premises.assign(feeder=self.feeder_of(terms)).to_csv(folder / "premises.csv")
        if terms.yesterday:
            files["events"] = "events.csv"
        if terms.limits:
            files["feeders"] = "feeders.csv"
            limits = pd.Series(self.limits_kw(terms), name="limit_kw").reindex(sorted(set(terms.feeders)))
            limits.rename_axis("feeder").to_csv(folder / "feeders.csv")
        if terms.cut_kw is None:
            settings["goal.kwh"] = [terms.goal_kw * hour for hour in inside]
            settings["goal.penalty"] = [0.2 if hour else 0.01 for hour in inside]
            settings["goal.overshoot"] = terms.overshoot
        else:
            files["system_load"], settings["goal.cap_kw"] = "load.csv", 1000 - terms.cut_kw
            load = pd.DataFrame({"timestamp": self.hours, "load_kw": self.system_kw(terms)})
            load.to_csv(folder / "load.csv", index=False)
        settings |= {f"inputs.{key}": name for key, name in files.items()}
        settings |= {f"contract.{key}": value for key, value in terms.contract.items()}
        lines = [f"{key} = {json.dumps(value)}" for key, value in settings.items()]
        # Where the readings are made late, panels export at night.
        self.fleet.config.write_text(
            "\n".join([*lines, 'screening.overrule = [{ check = "reversed sign" }]'])
        )

    def publish(self, terms):
        self.configure(terms)
        inputs, base = gather_inputs(self.fleet.settings, self.date), self.forecasts[terms.yesterday]
        posed = pose_problem(inputs, base.fleet, base.posed.calibration)
        attempts = {"dispatch": solve_plan("dispatch", inputs, posed)}
        return Published(
            self, terms, publish_day(replace(base, inputs=inputs, posed=posed, attempts=attempts))
        )


class Sites(dict):
    """By date, each made when it is first needed."""

    def __init__(self, folder):
        self.folder = folder

    def __missing__(self, date):
        self[date] = Site(self.folder / str(date), date)
        return self[date]

    def publish(self, terms):
        return self[terms.date].publish(terms)


class Published:
    """A run's manifest, beside figures that are worked out from its files alone."""

    def __init__(self, site, terms, run):
        self.site, self.terms, self.run, self.tau = site, terms, run, len(site.day)
        self.folder = Path(run.path)
        self.dispatch = pd.read_csv(self.folder / "dispatch.csv")
        self.feeder_of, self.limits_kw = site.feeder_of(terms), site.limits_kw(terms)

    @cached_property
    def saved_kwh(self):
        """By home and hour, through the next morning."""
        rows = pd.read_parquet(self.folder / "profile.parquet")
        rows["hour"] = self.site.hours.get_indexer(rows["start"])
        saved = rows.pivot(index="premise_id", columns="hour", values="expected_kwh")
        return saved.reindex(index=self.feeder_of.index, columns=range(self.tau + 12)).fillna(0.0)

    @cached_property
    def load_kw(self):
        """By home and hour. The next morning is this one by the clock, without yesterday's event."""
        day = read_cube(self.folder)["load"].sel(moment="mean").to_pandas()
        clock = self.site.day.hour
        alike = [np.flatnonzero(clock >= hour)[0] for hour in self.site.hours.hour[self.tau :]]
        return pd.concat([day, self.site.load_kw(False)[alike]], axis=1, ignore_index=True)

    @cached_property
    def system_kw(self):
        snapback_kw = (self.load_kw.iloc[:, : self.tau] - self.site.load_kw(False)).sum()
        return self.site.system_kw(self.terms) + np.pad(snapback_kw, (0, 12))

    @cached_property
    def setback_hours(self):
        """A home's last row is its setback, and any row before that pre-conditions it."""
        rows = self.dispatch.assign(
            **{end: pd.to_datetime(self.dispatch[end], utc=True) for end in ("start", "end")}
        )
        rows = rows.sort_values("start").groupby("premise_id").last()
        starts = enumerate(self.site.day)
        return [n for n, start in starts if ((rows["start"] <= start) & (start < rows["end"])).any()]

    def on(self, feeder, by_home):
        return by_home[self.feeder_of == feeder].sum().to_numpy()

    def feeder_peak_kw(self, feeder, saved_kwh=None):
        saved_kwh = self.on(feeder, self.saved_kwh) if saved_kwh is None else saved_kwh
        limit_kw = self.limits_kw[feeder]
        return self.peak_kw(self.on(feeder, self.load_kw), saved_kwh, limit_kw, 0.005 * limit_kw)

    def peak_kw(self, usual_kw, saved_kwh, limit_kw, trace_kw):
        """Of the day, and of the next morning's hours that the plan takes over the limit."""
        loads_kw = [usual_kw[hour] - saved_kwh[hour] for hour in range(self.tau)]
        for hour in range(self.tau, self.tau + 12):
            load_kw = min(usual_kw[hour], limit_kw) - saved_kwh[hour]
            if load_kw > limit_kw and -saved_kwh[hour] > trace_kw:
                loads_kw.append(load_kw)
        return max(loads_kw)

    @property
    def overload_warnings(self):
        return [text for text in self.run.warnings if "stay over" in text]
