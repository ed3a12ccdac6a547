"""Runs and backfills as tables of text."""

from collections.abc import Sequence

from tasks.store.runs import BackfillSummary, Summary
from tasks.text import TextTable, figure_text


def headline(summary: Summary) -> str:
    return (
        f"{summary.consumers:,} homes planned, {summary.excluded:,} excluded. The goal is "
        f"{figure_text(sum(summary.hours.goal_kwh))} kWh, and doing nothing costs "
        f"{figure_text(summary.no_action_cost)}."
    )


def plans_table(summary: Summary) -> TextTable:
    """The paper's plans are priced as if there were no snapback, so the last column prices all alike."""
    header = ("Plan", "Priced as", "Homes asked", "Net kWh", "Cost", "Lower bound", "Cost as delivered")
    rows: list[tuple[str, ...]] = []
    for name, plan in summary.plans.items():
        figures = map(figure_text, (sum(plan.expected_kwh), plan.cost, plan.lower_bound))
        delivered = "-" if plan.dynamic_cost is None else figure_text(plan.dynamic_cost)
        rows.append((name, plan.model, f"{plan.enrolled:,}", *figures, delivered))
    return TextTable(header, rows)


def outlook(summary: Summary) -> str:
    """The dispatch plan's promise in the hours with a goal, and what it means indoors."""
    plan, indoors = summary.plans["dispatch"], summary.indoors
    if not plan.enrolled:
        return "Nobody is asked."
    low, expected, high = (
        figure_text(summary.in_goal_hours(kwh)) for kwh in (plan.low_kwh, plan.expected_kwh, plan.high_kwh)
    )
    text = f"Expect {expected} kWh in the goal's hours (80% band: {low} to {high})."
    if indoors:
        text += f" Indoors a typical home moves by {indoors.typical_f:.1f} °F"
        text += f", and none by over {indoors.largest_f:.1f}."
    return text


def days_table(summaries: Sequence[Summary]) -> TextTable:
    header = ("Date", "Homes", "Asked", "Cost", "Doing nothing", "Goal", "Warnings")
    rows: list[tuple[str, ...]] = [
        (
            str(day.date),
            f"{day.consumers:,}",
            f"{day.plans['dispatch'].enrolled:,}",
            figure_text(day.plans["dispatch"].cost),
            figure_text(day.no_action_cost),
            "within reach" if day.goal.within_reach else "out of reach",
            str(len(day.warnings)),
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
