"""Whether the dispatch plan meets the goal, said in plain words."""

import datetime as dt
from collections.abc import Mapping
from itertools import groupby
from zoneinfo import ZoneInfo

from tasks.store.runs import Hours, PlanSummary, Reach

# The cheapest plan always stops a little short, because the last kWh would add more variance than it saves.
TOLERANCE = 0.1


def assess_reach(hours: Hours, plans: Mapping[str, PlanSummary], timezone: str) -> Reach:
    short = _shortfalls(hours, plans["dispatch"])
    total = sum(short.values())
    if not short:
        statement = f"The goal is within reach: no hour falls short of it by more than {TOLERANCE:.0%}."
    else:
        cause = (
            "Even tailored schedules fall short, so it takes more homes, more budget or a lower goal."
            if _shortfalls(hours, plans["tailored"])
            else "Tailored schedules would meet it, so the contract's terms are what stands in the way."
        )
        statement = (
            f"The goal is out of reach in {len(short)} of {len(hours.start)} hours "
            f"({_clock_ranges(list(short), hours, timezone)}), with a shortfall of {total:,.1f} kWh in all. "
            f"{cause}"
        )
    return Reach(within_reach=not short, short_hours=list(short), shortfall_kwh=total, statement=statement)


def _shortfalls(hours: Hours, plan: PlanSummary) -> dict[int, float]:
    """kWh missing in each hour that falls short. An hour without penalty has no goal to miss."""
    by_hour = enumerate(zip(hours.goal_kwh, hours.penalty, plan.expected_kwh, strict=True))
    return {
        hour: goal - kwh for hour, (goal, penalty, kwh) in by_hour if penalty and kwh < (1 - TOLERANCE) * goal
    }


def _clock_ranges(short: list[int], hours: Hours, timezone: str) -> str:
    ranges = []
    for _, pairs in groupby(enumerate(short), key=lambda pair: pair[1] - pair[0]):
        run = [hours.start[hour] for _, hour in pairs]
        start, end = (
            moment.astimezone(ZoneInfo(timezone)) for moment in (run[0], run[-1] + dt.timedelta(hours=1))
        )
        ranges.append(f"{start:%H:%M} to {f'{end:%H:%M}' if end.date() == start.date() else '24:00'}")
    return ", ".join(ranges)
