"""Runs and backfills as tables of text."""

import datetime as dt
from collections.abc import Mapping, Sequence

from tasks.backfill import BackfillSummary
from tasks.store.ledger import Entry
from tasks.store.runs import Summary
from tasks.text import TextTable, figure_text


def headline(summary: Summary) -> str:
    held_out = f", {summary.held_out:,} held out" if summary.held_out else ""
    return (
        f"{summary.consumers:,} homes planned, {summary.excluded:,} excluded{held_out}. The goal is "
        f"{figure_text(sum(summary.hours.goal_kwh))} kWh, and doing nothing costs "
        f"{figure_text(summary.no_action_cost)}."
    )


def plans_table(summary: Summary) -> TextTable:
    """Return a table that compares the plans.

    The paper's plans are priced without snapback, so the last column prices all under the dynamic model.
    """
    header = ("Plan", "Priced as", "Homes asked", "Net kWh", "Cost", "Lower bound", "Cost as delivered")
    rows: list[tuple[str, ...]] = []
    for name, plan in summary.plans.items():
        figures = map(figure_text, (sum(plan.expected_kwh), plan.cost, plan.lower_bound))
        rows.append((name, plan.model, f"{plan.enrolled:,}", *figures, figure_text(plan.dynamic_cost)))
    return TextTable(header, rows)


def outlook(summary: Summary) -> str:
    """Describe the dispatch plan's expected reduction and band, and its effect on indoor temperatures."""
    plan, indoors = summary.plans["dispatch"], summary.indoors
    if not plan.enrolled:
        return "Nobody is asked."
    low, expected, high = (
        figure_text(summary.in_event_hours(kwh)) for kwh in (plan.low_kwh, plan.expected_kwh, plan.high_kwh)
    )
    hours = "the goal's hours" if summary.has_goal else "the hours of its setbacks"
    text = f"Expect {expected} kWh in {hours} (80% band: {low} to {high})."
    if not summary.has_goal and not summary.event_hours:  # An earlier release stored no such hours.
        text = "Homes are asked, though no hour has a goal."
    if indoors:
        text += f" Indoors a typical home moves by {indoors.typical_f:.1f} °F"
        text += f", and none by over {indoors.largest_f:.1f}."
    return text


def days_table(summaries: Sequence[Summary], calls: Mapping[dt.date, Entry]) -> TextTable:
    header = ("Date", "Homes", "Asked", "Cost", "Doing nothing", "Goal", "Warnings", "Called")
    rows: list[tuple[str, ...]] = [
        (
            str(day.date),
            f"{day.consumers:,}",
            f"{day.plans['dispatch'].enrolled:,}",
            figure_text(day.plans["dispatch"].cost),
            figure_text(day.no_action_cost),
            "within reach" if day.goal.within_reach else "out of reach",
            str(len(day.warnings)),
            "" if day.date not in calls else "yes" if calls[day.date].run_id == day.run_id else "earlier run",
        )
        for day in summaries
    ]
    return TextTable(header, rows)


def backfill_table(summary: BackfillSummary) -> TextTable:
    outcomes = (
        dict.fromkeys(summary.published, "published")
        | dict.fromkeys(summary.skipped, "up to date")
        | dict.fromkeys(summary.failed, "failed")
    )
    return TextTable(("Date", "Outcome"), [(str(date), outcomes[date]) for date in sorted(outcomes)])
