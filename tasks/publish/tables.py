"""Runs and backfills as tables of text."""

from collections.abc import Sequence

from tasks.store.runs import PLAN_NAMES, BackfillSummary, Summary
from tasks.text import TextTable, figure_text

STEADY_STATE = (
    "Reductions are steady-state estimates. They leave out the larger drop in a setback's first hour, the "
    "snapback after it, and overrides beyond the compliance that you set. On simulated homes the first two "
    "change the hourly shape a great deal, so measure real events before you commit to it."
)


def headline(summary: Summary) -> str:
    return (
        f"{summary.consumers:,} homes planned, {summary.excluded:,} excluded. The goal is "
        f"{figure_text(sum(summary.hours.goal_kwh))} kWh, and doing nothing costs "
        f"{figure_text(summary.no_action_cost)}."
    )


def plans_table(summary: Summary) -> TextTable:
    header = ("Plan", "Homes asked", "Expected kWh", "Cost", "Lower bound", "Cost saved", "Solver")
    rows: list[tuple[str, ...]] = []
    for name in PLAN_NAMES:
        plan = summary.plans[name]
        saved = f"{1 - plan.cost / summary.no_action_cost:.1%}" if summary.no_action_cost else "-"
        figures = map(figure_text, (sum(plan.expected_kwh), plan.cost, plan.lower_bound))
        rows.append((name, f"{plan.enrolled:,}", *figures, saved, plan.solver))
    return TextTable(header, rows)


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
