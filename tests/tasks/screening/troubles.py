"""A simulated fleet with one event whose true saving is known, and ways to spoil its inputs."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from scheduling.simulator import TIMEZONE
from tasks.cluster import no_progress
from tasks.errors import InputError
from tasks.events.calibration import calibrate_response
from tasks.events.settle import settle_event
from tasks.forecast.checks import check_day
from tasks.inputs.day import check_setup
from tasks.inputs.events.event import gather_events
from tasks.inputs.hindsight import Hindsight, weather_span
from tasks.inputs.record import read_record
from tasks.plan.pose import pose_problem
from tasks.plan.solve import solve_plan
from tasks.studies.simulation import play_event, simulate_fleet
from tests.fleets import DAY, Fleet, InProcess, forecast_day

EVENT = dt.date(2025, 8, 20)
HOMES, ASKED, GOAL_KW = 40, 30, 10
EVENING = slice(16, 20)
SETTINGS = f"""
timezone = "{TIMEZONE}"
goal.kwh = {[GOAL_KW * (16 <= hour < 20) for hour in range(24)]}
goal.penalty = {[0.2 if 16 <= hour < 20 else 0.01 for hour in range(24)]}
inputs.meter = "meter"
inputs.weather = "weather.parquet"
inputs.forecast = "forecast.parquet"
inputs.premises = "premises.csv"
inputs.events = "events.csv"
"""


def at(date, hour=0):
    return pd.Timestamp(date, tz=TIMEZONE) + pd.Timedelta(hours=hour)


@dataclass
class Inputs:
    """`kwh`, `weather` and `forecast` have a row for each hour, and a column for each home or station."""

    kwh: pd.DataFrame
    weather: pd.DataFrame
    forecast: pd.DataFrame
    premises: pd.DataFrame
    events: pd.DataFrame
    saved_kwh: float

    @classmethod
    def simulated(cls, folder, seed=1):
        simulate_fleet(folder, homes=HOMES, days=60, seed=seed)
        fleet, premises = Fleet(folder), pd.read_csv(folder / "premises.csv")
        events = premises[["premise_id"]][:ASKED].assign(start=at(EVENT, 16), end=at(EVENT, 20), offset_f=4)
        events.to_csv(folder / "dispatch.csv", index=False)
        truth = play_event(folder, folder / "dispatch.csv")
        names = {name: f"{401 + n:06d}" for n, name in enumerate(premises["premise_id"])}
        usual, played = (_wide(fleet.read(name)) for name in ("meter", f"meter-event-{EVENT}"))
        return cls(
            played.combine_first(usual).rename(columns=names),
            _wide(fleet.read("weather")),
            _wide(fleet.read("weather"))[at(EVENT, -24) :] + 0.5,
            premises.replace(names),
            events.replace(names),
            truth["saved_kwh"][truth["timestamp"] < at(EVENT, 20)].sum(),
        )

    def copy(self):
        return replace(self, **{name: own.copy() for name, own in vars(self).items() if name != "saved_kwh"})

    def write(self, folder, *settings):
        folder.mkdir(exist_ok=True)
        fleet = Fleet(folder)
        fleet.write("meter/all", long(self.kwh, "premise_id", "kwh"))
        fleet.write("weather", long(self.weather, "station_id", "temp_f"))
        fleet.write("forecast", long(self.forecast, "station_id", "temp_f"))
        self.premises.to_csv(folder / "premises.csv", index=False)
        self.events.to_csv(folder / "events.csv", index=False)
        fleet.config.write_text(SETTINGS + "\n".join(settings))
        return fleet


def _wide(rows):
    return rows.pivot(index="timestamp", columns=rows.columns[0], values=rows.columns[2]).tz_convert(TIMEZONE)


def long(wide, who, what):
    return wide.rename_axis(index="timestamp", columns=who).stack().dropna().reset_index(name=what)


@dataclass
class Plan:
    load_kwh: pd.Series  # each home's, over the evening
    promised_kwh: float
    degree_hours: float
    asked: pd.Index
    excluded: pd.Series
    findings: pd.DataFrame
    checks: object

    @property
    def warnings(self):
        return " ".join(self.checks.warnings)


def plan(fleet):
    inputs, models, forecast = forecast_day(fleet, DAY)
    calibration = calibrate_response(inputs, models, forecast, InProcess(), no_progress)
    dispatch = solve_plan("dispatch", inputs, pose_problem(inputs, forecast, calibration))
    return Plan(
        forecast.cube["load"].sel(moment="mean")[:, EVENING].sum("hour").to_pandas(),
        dispatch.plan.expected_kwh[EVENING].sum(),
        np.abs(dispatch.offset_f).sum(),
        forecast.premises.index[dispatch.offset_f.any(axis=1)],
        forecast.excluded,
        forecast.findings,
        check_day(inputs, models, forecast, InProcess()),
    )


def settle(fleet):
    """Settle the event without drawing its page."""
    events = gather_events(fleet.settings, store := check_setup(fleet.settings), EVENT, EVENT, [])
    record = read_record(fleet.settings, store, events, weather_span(events))
    return settle_event(Hindsight(record, events), events[0], InProcess(), strict=True).event


def or_refusal(step, fleet):
    try:
        return step(fleet)
    except InputError as error:
        return error


def random_fault(inputs, rng):
    """Spoil `inputs` in place by a fault of random kind, size and place, and describe it."""
    table = str(rng.choice(["kwh"] * 4 + ["weather", "forecast"]))
    frame, kinds = getattr(inputs, table), METER_FAULTS if table == "kwh" else WEATHER_FAULTS
    kind = str(rng.choice(list(kinds)))
    lengths, spoil = kinds[kind]
    hours = int(rng.choice(lengths))
    # Most faults cover the event or the last hours before the plan, where they do the most harm.
    covered = {"forecast": [at(DAY, 17)]}.get(
        table, [at(EVENT, 17), at(DAY, -25), at(EVENT, -rng.integers(700))]
    )
    first = frame.index.get_loc(covered[rng.integers(len(covered))]) - int(rng.integers(hours))
    first = max(first - (frame.index[first].hour if hours % 24 == 0 else 0), 48)
    count = len(frame.columns) if "feed" in kind else rng.choice([1, 3, 10] if table == "kwh" else [1, 2])
    columns, size = rng.choice(frame.columns, count, replace=False), rng.integers(2**31)
    for name in columns:
        values = frame[name].to_numpy().copy()
        own = slice(first, min(first + hours, len(values)))
        values[own] = spoil(values, own, np.random.default_rng(size))
        frame[name] = values
    return f"{kind} in {count} of {table} for {hours} h from {frame.index[first]:%m-%d %H}"


def _earlier(values, own, hours):
    return values[own.start - hours : own.stop - hours]


def _counter(values, own, period):
    return pd.Series(values[own]).groupby(np.arange(own.stop - own.start) // period).cumsum().to_numpy()


# Each kind has its possible lengths in hours, and gives the values that replace `x[own]`.
METER_FAULTS = {
    "code": (
        [1, 2, 5],
        lambda x, own, rng: rng.choice([4294967.295, 65535, 999.9, 99.99, 9.999, -99, -9999]),
    ),
    "stuck": ([8, 24, 120], lambda x, own, rng: np.nanmax(x[own.start - 24 : own.start])),
    "zero": ([1, 24], lambda x, own, rng: 0),
    "slip": ([24, 72, 240], lambda x, own, rng: x[own] * rng.choice([0.001, 0.1, 10, 1000])),
    "feed slip": ([24, 48], lambda x, own, rng: x[own] * rng.choice([0.001, 0.1, 0.5, 2, 4, 10, 1000])),
    "feed shift": ([24, 120], lambda x, own, rng: _earlier(x, own, rng.choice([2, 5, 7]))),
    "copy": ([24, 72], lambda x, own, rng: np.resize(x[own.start - 24 : own.start], len(x[own]))),
    "catch-up": ([4, 12, 30], lambda x, own, rng: np.append(np.nan * x[own][1:], np.nansum(x[own]))),
    "counter": ([48, 480], lambda x, own, rng: _counter(x, own, rng.choice([24, 720]))),
    "sign": ([24, 240, 2400], lambda x, own, rng: -x[own]),
}
WEATHER_FAULTS = {
    "stuck": ([24, 264], lambda x, own, rng: x[own.start]),
    "zero": ([1, 3, 12], lambda x, own, rng: rng.choice([0, 32])),
    "spike": ([1, 2], lambda x, own, rng: np.minimum(x[own] + rng.choice([-40, -25, 25]), 134)),
    "celsius": ([24, 264], lambda x, own, rng: (x[own] - 32) / 1.8),
}
