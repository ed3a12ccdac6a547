"""How many of a system's billed peaks the advice catches, beside a rule of thumb.

python -m benchmarks.peaks FOLDER [CASE ...]

FOLDER has SYSTEM.parquet with timestamp, forecast_mw and actual_mw, and peaks.csv with each month's true peak
hour. The cases are one_day, months, earlier, summers and troubles.
"""

import datetime as dt
import sys
import tempfile
import time
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd

from tasks.peaks.advice import Adviser
from tasks.peaks.study import study_days
from tasks.settings import Settings

FIRST, LAST = dt.date(2017, 9, 1), dt.date(2020, 8, 31)
TUNED_ON = ("BPAT", "CISO", "DUK", "ERCO", "ISNE", "SOCO")
FIRST_TUNED_ON = ("BPAT", "DUK", "ERCO", "ISNE")
SO_FAR, LAST_YEAR = 0.98, 0.88
SUMMER = [6, 7, 8, 9]


def advise(path, timezone, first=FIRST, last=LAST, **peaks):
    """Return the advice as a table by date, and the CPU seconds that it took."""
    with tempfile.TemporaryDirectory() as store:
        inputs = {"meter": "unused", "weather": "unused", "system_load": str(path)}
        settings = Settings(timezone=timezone, store=store, inputs=inputs, peaks=peaks)
        started = time.process_time()
        days = study_days(settings, first, last).advice.days
    rows = {day.date: (day.chance, day.call, day.clock_hours) for day in days}
    return pd.DataFrame(rows.values(), rows, ["chance", "call", "hours"]), time.process_time() - started


def rule_of_thumb(load, dates, period, count, max_calls):
    """Call the four highest hours of a forecast that is near the period's billed peaks, so far and last year.

    Its two shares are those that caught the most monthly peaks on the systems in FIRST_TUNED_ON.
    """
    forecast = load["forecast_mw"].groupby([load.index.date, load.index.hour]).max().unstack()
    firsts = forecast.fillna(0).T.rolling(4).sum().idxmax() - 3
    peaks, actual = forecast.max(axis=1), load["actual_mw"].groupby(load.index.date).max()
    rows = {}
    for _, group in groupby(dates, period):
        days, left = list(group), max_calls
        last_year = actual.reindex([day - dt.timedelta(days=365) for day in days]).nlargest(count).min()
        own = actual.reindex(days).fillna(0).tolist()
        for number, day in enumerate(days):
            so_far = sorted([0] * count + own[: max(number - 1, 0)])[-count]
            first = firsts.get(day, 0)
            call = left > 0 and peaks.get(day, 0) > max(SO_FAR * so_far, LAST_YEAR * last_year)
            rows[day], left = (np.nan, call, range(first, first + 4)), left - call
    return pd.DataFrame(rows.values(), rows, ["chance", "call", "hours"])


def score(days, hours, periods):
    """Count the outcomes for the true peak `hours`."""
    own = days.loc[[hour.date() for hour in hours]]
    inside = np.array([hour.hour in window for hour, window in zip(hours, own["hours"], strict=True)])
    likely = days[days["chance"] >= 0.3]
    return {
        "peaks": len(hours),
        "periods": periods,
        "caught": (own["call"] & inside).sum(),
        "wrong hours": (own["call"] & ~inside).sum(),
        "no forecast": own["chance"].isna().sum(),
        "calls": days["call"].sum(),
        "likely": len(likely),
        "chances": likely["chance"].sum(),
        "came": likely.index.isin(own.index).sum(),
    }


def show(title, scores, rules):
    table, rules = (pd.DataFrame(own).T for own in (scores, rules))
    for frame in (table, rules):
        tuned = frame.index.isin(TUNED_ON)
        if tuned.any() and not tuned.all():
            frame.loc["tuned on"], frame.loc["held out"], frame.loc["all"] = (
                frame[tuned].sum(),
                frame[~tuned].sum(),
                frame.sum(),
            )
    shown = table[["peaks", "caught", "wrong hours", "no forecast"]].assign(
        share=table["caught"] / table["peaks"],
        calls=table["calls"] / table["periods"],
        chance=table["chances"] / table["likely"],
        came=table["came"] / table["likely"],
    )
    if len(rules):
        shown = shown.assign(
            rule=rules["caught"] / rules["peaks"], its_calls=rules["calls"] / rules["periods"]
        )
    print(f"\n{title}\n{shown.to_string(float_format='{:.3g}'.format)}", flush=True)


def read(folder, system, timezone):
    return pd.read_parquet(folder / f"{system}.parquet").set_index("timestamp").tz_convert(timezone)


def months(folder, truth):
    scores, rules, seconds = {}, {}, []
    for (system, timezone), hours in truth.items():
        days, took = advise(folder / f"{system}.parquet", timezone)
        rule = rule_of_thumb(read(folder, system, timezone), days.index, lambda d: (d.year, d.month), 1, 6)
        scores[system], rules[system] = score(days, hours, len(hours)), score(rule, hours, len(hours))
        seconds.append(took)
    show("Monthly peaks, at most 6 calls a month", scores, rules)
    print(f"Three years took {min(seconds):.1f} to {max(seconds):.1f} s of CPU.")


def one_day(folder, truth):
    """Time the advice for one day. A run reads the file in any case, so the second time is what is added."""
    system, timezone = next(iter(truth))
    with tempfile.TemporaryDirectory() as store:
        inputs = {"meter": "unused", "weather": "unused", "system_load": str(folder / f"{system}.parquet")}
        settings = Settings(timezone=timezone, store=store, inputs=inputs)
        for what in ("with reading its file", "once the file is read"):
            started = time.process_time()
            Adviser(settings, LAST, LAST).on(LAST)
            print(f"One day took {time.process_time() - started:.2f} s of CPU, {what}.")


def earlier(folder, truth):
    """Score the year before, which no tuning saw for these systems. It has only 14 months of history."""
    scores, span = {}, (dt.date(2016, 9, 1), dt.date(2017, 8, 31))
    for system, timezone in (key for key in truth if key[0] not in FIRST_TUNED_ON):
        actual = read(folder, system, timezone).loc["2016-09":"2017-08", "actual_mw"]
        hours = list(actual.groupby([actual.index.year, actual.index.month]).idxmax())
        scores[system] = score(advise(folder / f"{system}.parquet", timezone, *span)[0], hours, 12)
    show("Monthly peaks of September 2016 to August 2017", scores, {})


def summers(folder, truth):
    """Score June to September of 2017 to 2019: ERCOT's four peaks, and each system's five highest days."""
    four, five, four_rule, five_rule = {}, {}, {}, {}
    span = dt.date(2017, 6, 1), dt.date(2019, 9, 30)
    for system, timezone in truth:
        path, load = folder / f"{system}.parquet", read(folder, system, timezone)
        actual = load.loc["2017":"2019", "actual_mw"].dropna()
        actual = actual[actual.index.month.isin(SUMMER)]
        daily = actual[actual.groupby(actual.index.date).idxmax()]
        dates = [day for day in pd.date_range(*span).date if day.month in SUMMER]
        hours = daily.groupby(daily.index.year).nlargest(5).index.get_level_values(1)
        days, _ = advise(path, timezone, *span, period="season", months=SUMMER, count=5, max_calls=15)
        five[system] = score(days, hours, 3)
        five_rule[system] = score(rule_of_thumb(load, dates, lambda d: d.year, 5, 15), hours, 3)
        if system == "ERCO":
            hours = list(daily.groupby([daily.index.year, daily.index.month]).idxmax())
            four[system] = score(advise(path, timezone, *span, months=SUMMER)[0], hours, 3)
            rule = rule_of_thumb(load, dates, lambda d: (d.year, d.month), 1, 6)
            four_rule[system] = score(rule, hours, 3)
    show("ERCOT's four summer peaks, at most 6 calls a month; calls are a summer's", four, four_rule)
    show("A summer's five highest days, at most 15 calls", five, five_rule)


def spoilt(load, rng):
    """Yield the load with each of several faults."""
    later = load.index >= "2019-08-15"
    yield "as it is", load
    yield "forecast 8% low", load.assign(forecast_mw=0.92 * load["forecast_mw"])
    for name in load:
        yield f"{name} an hour late", load.assign(**{name: load[name].mask(later, load[name].shift())})
    spikes = np.where(rng.random(len(load)) < 0.005, rng.uniform(1.1, 1.6, len(load)), 1)
    yield "spikes of 10 to 60%", load.assign(actual_mw=load["actual_mw"] * spikes)
    lost = np.repeat(rng.random(len(load) // 24 + 1) < 0.15, 24)[: len(load)]
    yield "15% of actual days lost", load.assign(actual_mw=load["actual_mw"].mask(lost))
    yield "no history", load["2019-09-01":]


def troubles(folder, truth):
    """Score the last year of two systems, with faults put into their files."""
    scores = {}
    for (system, timezone), hours in truth.items():
        if system in ("DUK", "NYIS"):
            for name, load in spoilt(read(folder, system, timezone), np.random.default_rng(0)):
                with tempfile.TemporaryDirectory() as scratch:
                    load.tz_convert("UTC").reset_index().to_parquet(path := Path(scratch) / "load.parquet")
                    days, _ = advise(path, timezone, dt.date(2019, 9, 1))
                scores[name] = pd.Series(score(days, hours[-12:], 12)) + scores.get(name, 0)
    show("Monthly peaks of September 2019 to August 2020, with faults", scores, {})


if __name__ == "__main__":
    folder, cases = (
        Path(sys.argv[1]),
        {case.__name__: case for case in (one_day, months, earlier, summers, troubles)},
    )
    listed = pd.read_csv(folder / "peaks.csv").groupby(["system", "timezone"])["peak_start"]
    truth = {key: [dt.datetime.fromisoformat(text) for text in own] for key, own in listed}
    for name in sys.argv[2:] or cases:
        cases[name](folder, truth)
