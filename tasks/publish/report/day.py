"""Renders a day's report.html, which gives the result first and the evidence after it."""

from dataclasses import dataclass

import numpy as np

from tasks.days import local_time
from tasks.plan.next_morning import through_next_morning
from tasks.publish.manifest import PlannedDay, promise_basis
from tasks.publish.report import charts
from tasks.publish.report.look import chart_style, data_uri, render
from tasks.screening.report import quality_table
from tasks.store.runs import Summary

_COHORTS_SHOWN = 8
_IDS_SHOWN = 3


@dataclass(frozen=True)
class _Example:
    premise_id: str
    role: str
    chart: str


def render_report(planned: PlannedDay, summary: Summary) -> str:
    day, excluded = planned.inputs.day, planned.fleet.excluded
    snapback_kw = None if planned.fleet.snapback_kwh is None else planned.fleet.snapback_kwh.sum(axis=0)
    fleet_kw = through_next_morning(np.array(summary.hours.load_kwh), day, snapback_kw)
    with chart_style():
        return render(
            "report.html",
            run=summary,
            settings=planned.inputs.settings,
            basis=promise_basis(planned),
            load_chart=data_uri(charts.load_chart(summary, fleet_kw)),
            indoor_chart=summary.indoors and data_uri(charts.indoor_chart(summary, summary.indoors)),
            plans=list(summary.plans.values()),
            goal_chart=data_uri(charts.goal_chart(summary)),
            conditions_chart=data_uri(charts.conditions_chart(summary)),
            plan_charts={name: data_uri(charts.plan_chart(summary, name)) for name in summary.plans},
            asked_chart=data_uri(charts.asked_chart(summary, planned.plans["dispatch"].offset_f)),
            cohorts=sorted(planned.cohorts, key=lambda cohort: -len(cohort.members))[:_COHORTS_SHOWN],
            examples=_examples(planned, summary),
            excluded_ids={
                reason: list(excluded.index[excluded == reason][:_IDS_SHOWN])
                for reason in summary.excluded_by_reason
            },
            quality=quality_table(summary.data_quality, day.timezone),
            reading_cutoff=local_time(day.cutoff, day.timezone),
            model_cutoff=local_time(day.fitting.end, day.timezone),
        )


def goal_picture(summary: Summary) -> str:
    """Return the chart of the goal against the expected reduction, as a PNG data URI."""
    with chart_style():
        return data_uri(charts.goal_chart(summary, width=7), "png")


def _examples(planned: PlannedDay, summary: Summary) -> list[_Example]:
    """Pick a typical, a strong and a weak responder, from among the homes asked if there are any."""
    asked = np.flatnonzero(planned.plans["dispatch"].plan.effort.any(axis=1))
    homes = asked if len(asked) else np.arange(summary.consumers)
    ranked = homes[np.argsort(planned.posed.problem.mean.sum(axis=1)[homes], kind="stable")]
    roles: dict[int, str] = {}
    for quantile, role in ((0.5, "typical"), (0.9, "strong"), (0.1, "weak")):
        roles.setdefault(int(ranked[round(quantile * (len(ranked) - 1))]), role)
    examples = []
    for home, role in roles.items():
        offsets_f = {name: solved.offset_f[home] for name, solved in planned.plans.items()}
        chart = charts.home_chart(summary, planned.fleet.cube.isel(consumer=home), offsets_f)
        examples.append(_Example(planned.fleet.premises.index[home], role, data_uri(chart)))
    return examples
