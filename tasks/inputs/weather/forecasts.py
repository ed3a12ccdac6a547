"""Choosing which of several weather forecasts to use for each hour."""

import time

import pandas as pd

from tasks.days import Day, cron_fields, instant, last_slot, local_time


def latest_issued(readings: pd.DataFrame, day: Day, cron: str, warnings: list[str]) -> pd.DataFrame:
    """Return each hour's readings from the newest forecast that spans it.

    For a past day, forecasts issued after it would have been planned are left out. A file that gives no
    time of issue is dated by the column `written`. The files that are `present` come before those that only
    the history has, unless they were written while the day was under way or over and still looked ahead.
    """
    if is_past(day):
        readings = readings[~(readings["issued"] > _deadline(readings, day, cron, warnings))]
    late = readings["issued"].isna() & readings["live"] & (readings["written"] > instant(day.span.start))
    readings = readings.assign(
        standing=(1 + readings["present"]).mask(late & is_past(day), 0),
        age=readings["issued"].dt.as_unit("ns").fillna(readings["written"]),
    )
    kept = [readings[:0]]
    for _, station in readings.groupby("station_id"):
        spans: list[tuple[pd.Timestamp, pd.Timestamp]] = []
        for _, forecast in reversed(list(station.groupby(["standing", "age", "file"]))):
            stamps = forecast["timestamp"]
            holds = pd.Series(True, forecast.index)
            for span in spans:
                holds &= ~stamps.between(*span)
            kept.append(forecast[holds])
            known = stamps[forecast["temp_f"].notna()]
            spans.append((known.min(), known.max()))
    return pd.concat(kept)


def is_past(day: Day) -> bool:
    return day.span.end <= time.time()


def planning_time(day: Day, cron: str) -> pd.Timestamp:
    """Return when the day would have been planned: the last scheduled time before it, or else its start."""
    daily = " ".join([*cron_fields(cron)[:2], "* * *"])
    slot = last_slot(daily, day.timezone, instant(day.span.start).to_pydatetime())
    return pd.Timestamp(slot).tz_convert("UTC") if slot else instant(day.span.start)


def _deadline(readings: pd.DataFrame, day: Day, cron: str, warnings: list[str]) -> pd.Timestamp:
    """Return the latest allowed time of issue: the planning time, or midnight if all forecasts came later."""
    midnight, scheduled = instant(day.span.start), planning_time(day, cron)
    issued = readings["issued"][readings["timestamp"].between(midnight, instant(day.span.end), "left")]
    if issued.empty or not (issued > scheduled).all():
        return scheduled
    when = local_time(int(scheduled.timestamp()), day.timezone)
    warnings.append(
        f"No forecast for {day.date} had been issued by {when}, when it would have been planned. "
        "Those issued by midnight were used."
    )
    return midnight
