"""Whether the dispatch plan meets the goal, said in plain words."""

import datetime as dt
from collections.abc import Mapping
from itertools import groupby
from zoneinfo import ZoneInfo

import numpy as np

from tasks.days import Day
from tasks.plan.next_morning import attributable_load
from tasks.settings.window import Window
from tasks.store.runs import Hours, PlanSummary, Reach
from tasks.text import figure_text

# The cheapest plan always stops a little short, because the last kWh would add more variance than it saves.
TOLERANCE = 0.1
_CAP_TOLERANCE = 0.02  # a share of the cut: the peak's excess over the cap


def assess_reach(
    hours: Hours, plans: Mapping[str, PlanSummary], timezone: str, cause: str | None = None
) -> Reach:
    """Return whether the dispatch plan meets the goal, and where it falls short.

    `cause` explains a shortfall. A steady plan has none, so the cause is inferred from the tailored plan.
    """
    short = _shortfalls(hours, plans["dispatch"])
    total = sum(short.values())
    if not short:
        statement = f"The goal is within reach: no hour falls short of it by more than {TOLERANCE:.0%}."
    else:
        if cause is None and "tailored" in plans:
            cause = (
                "Even tailored schedules fall short, so it takes more homes, more budget or a lower goal."
                if _shortfalls(hours, plans["tailored"])
                else "Tailored schedules would meet it, so the contract's terms are what stands in the way."
            )
        statement = (
            f"The goal is out of reach in {len(short)} of {len(hours.start)} hours "
            f"({_clock_ranges(list(short), hours, timezone)}), with a shortfall of {total:,.1f} kWh in all. "
            f"{cause or ''}"
        ).strip()
    return Reach(within_reach=not short, short_hours=list(short), shortfall_kwh=total, statement=statement)


def assess_flat(day: Day, plan: PlanSummary, goal_kw: float, window: Window, cause: str | None) -> Reach:
    """Return whether the plan holds `goal_kw` in every hour of the window."""
    hours, expected_kw = np.flatnonzero(window.on(day)), np.array(plan.expected_kwh + plan.after_midnight_kwh)
    short = hours[expected_kw[hours] < (1 - TOLERANCE) * goal_kw]
    least, most = figure_text(expected_kw[hours].min()), figure_text(expected_kw[hours].max())
    sheds = least if least == most else f"{least} to {most}"
    snapback_kw = -expected_kw[hours[-1] + 1 :].min()
    snapback = f", with a snapback of up to {figure_text(snapback_kw)} kW" if snapback_kw > 0 else ""
    reach = "out of" if len(short) else "within"
    if not goal_kw:
        verdict = f"The fleet can hold no reduction {window.in_words}."
    else:
        verdict = (
            f"The goal of {figure_text(goal_kw)} kW {window.in_words} is {reach} reach: the plan sheds "
            f"{sheds} kW in those hours{snapback}."
        )
    return Reach(
        within_reach=goal_kw > 0 and not len(short),
        short_hours=short.tolist(),
        shortfall_kwh=float((goal_kw - expected_kw[short]).sum()),
        statement=f"{verdict} {cause or ''}".strip(),
        held_kw=max(float(expected_kw[hours].min()), 0.0),
    )


def assess_cap(hours: Hours, plan: PlanSummary, cap_kw: float, cause: str | None) -> Reach:
    """Return whether the plan holds the system's load under `cap_kw`.

    In the next morning, only the load that the plan adds counts against it.
    """
    usual_kw, tau, cap = np.array(hours.system_kw), len(hours.start), figure_text(cap_kw)
    saved_kwh, before = np.array(plan.expected_kwh + plan.after_midnight_kwh), float(usual_kw[:tau].max())
    cut_kw = max(before - cap_kw, 0)
    load_kw = attributable_load(usual_kw, saved_kwh, cap_kw, _CAP_TOLERANCE * max(cut_kw, saved_kwh.max()))
    after, short = float(load_kw.max()), np.flatnonzero(load_kw - cap_kw > _CAP_TOLERANCE * cut_kw + 1e-9)
    if not cut_kw and len(short):
        statement = (
            f"The cap of {cap} kW is exceeded to relieve feeders: that takes the system's peak "
            f"from {figure_text(before)} to {figure_text(after)} kW."
        )
    elif not cut_kw:
        statement = (
            f"No event is needed{' for the cap' * bool(plan.enrolled)}: the system's load peaks at "
            f"{figure_text(before)} kW, within the cap of {cap}."
        )
        if plan.enrolled:
            statement += (
                f" Homes are asked only to relieve feeders, and it then peaks at {figure_text(after)} kW."
            )
    elif not len(short):
        statement = (
            f"The cap of {cap} kW can be held: the peak falls from {figure_text(before)} to "
            f"{figure_text(after)} kW."
        )
    else:
        statement = (
            f"The cap of {cap} kW is out of reach. The lowest that the plan can get the peak is "
            f"{figure_text(after)} kW, {'up' if after > before else 'down'} from {figure_text(before)}. "
            f"{cause or ''}"
        )
    return Reach(
        within_reach=not len(short),
        short_hours=short[short < tau].tolist(),
        shortfall_kwh=float((load_kw - cap_kw)[short].sum()),
        statement=statement.strip(),
        peak_kw=after,
    )


def _shortfalls(hours: Hours, plan: PlanSummary) -> dict[int, float]:
    """Return the kWh missing in each hour that falls short. Snapback in an hour with no goal is ignored."""
    by_hour = enumerate(zip(hours.goal_kwh, hours.penalty, plan.expected_kwh, strict=True))
    return {
        hour: goal - kwh
        for hour, (goal, penalty, kwh) in by_hour
        if penalty and goal > 0 and kwh < (1 - TOLERANCE) * goal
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
