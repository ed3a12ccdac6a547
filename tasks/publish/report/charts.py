"""The charts of a day's report. Hours run along the local clock."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from scheduling.delivery import AFTER_MIDNIGHT
from scheduling.thermal.checks.scores import BAND_SDS
from tasks.publish.report.look import (
    BLUE,
    GREY,
    INK,
    PLAN_COLOURS,
    RED,
    add_legend,
    band,
    clock_axis,
    new_chart,
    steps,
)
from tasks.store.runs import Indoors, PlanSummary, Summary

_MOST_OFFSETS = 8


def load_chart(summary: Summary, fleet_kw: NDArray[np.float64]) -> Figure:
    """Draw the load with and without the plan: `fleet_kw` (horizon,), or the system's load under a cap."""
    figure, (axes,) = new_chart(below=0.6)
    plan = summary.plans["dispatch"]
    saved, usual = np.array(plan.dynamic_kwh), fleet_kw
    if summary.cap_kw is not None and summary.hours.system_kw:
        usual = np.array(summary.hours.system_kw)
        axes.axhline(summary.cap_kw, color=RED, linewidth=1, label="Cap")
    steps(axes, usual, GREY, "Without", dashed=True)
    steps(axes, usual - saved, BLUE, "With the plan")
    if plan.model == "dynamic":
        _, low, high = _onward(plan)
        band(axes, usual - high, usual - low, BLUE, "80% band")
    axes.set_title(f"The {'fleet' if summary.cap_kw is None else 'system'}'s load, kW")
    if summary.cap_kw is None:
        axes.set_ylim(bottom=min(0, (usual - saved).min(), usual.min()), top=1.08 * axes.get_ylim()[1])
    else:  # a fleet is a small part of its system, so only the top is shown
        depth = 4 * max(np.abs(saved).max(), abs(usual.max() - summary.cap_kw), 0.01 * summary.cap_kw)
        axes.set_ylim(max(usual.max() - depth, 0), max(usual.max(), summary.cap_kw) + depth / 8)
    _clock(axes, summary, len(saved), every=6)
    add_legend(figure)
    return figure


def indoor_chart(summary: Summary, indoors: Indoors) -> Figure:
    figure, (axes,) = new_chart(below=0.6)
    steps(axes, indoors.mean_f, RED, "Mean of the homes asked")
    band(axes, indoors.low_f, indoors.high_f, RED, "Nine in ten of them")
    axes.set_title("Change of indoor temperature, °F")
    _clock(axes, summary, len(indoors.mean_f), every=6)
    add_legend(figure)
    return figure


def goal_chart(summary: Summary, *, width: float = 4.8) -> Figure:
    """Draw the goal against the dispatch plan's expected reduction."""
    figure, (axes,) = new_chart(width=width, below=0.6)
    expected, low, high = _onward(summary.plans["dispatch"])
    goal = np.pad(summary.hours.goal_kwh, (0, len(expected) - len(summary.hours.goal_kwh)))
    steps(axes, goal, INK, "Goal", dashed=True)
    steps(axes, expected, BLUE, "Expected")
    band(axes, low, high, BLUE, "80% band")
    if short := summary.goal.short_hours:
        missing = goal[short] - expected[short]
        axes.bar(short, missing, 1, expected[short], align="edge", color=RED, alpha=0.25, label="Shortfall")
    axes.set_title("Net reduction, kWh per hour")
    axes.use_sticky_edges = False
    axes.autoscale()
    _clock(axes, summary, len(expected), every=6)
    add_legend(figure)
    return figure


def conditions_chart(summary: Summary) -> Figure:
    figure, (weather, penalty) = new_chart(2, below=0.6)
    weather.plot(np.arange(len(summary.hours.temp_f)) + 0.5, summary.hours.temp_f, color=RED)
    weather.set_title("Outdoor temperature, °F")
    steps(penalty, summary.hours.penalty, INK)
    penalty.set_title("Penalty per kWh² of mismatch")
    penalty.set_ylim(0, 1.2 * max(summary.hours.penalty) or 1)
    _clock(penalty, summary)
    return figure


def plan_chart(summary: Summary, name: str) -> Figure:
    """Draw one plan's reduction against the goal, both as it was priced and as buildings would deliver it."""
    figure, (axes,) = new_chart(width=3.6, height=2.6, below=0.55)
    plan = summary.plans[name]
    steps(axes, summary.hours.goal_kwh, INK, "Goal", dashed=True)
    if plan.model == "steady":
        steps(axes, plan.expected_kwh, GREY, "Priced")
    steps(axes, plan.dynamic_kwh, PLAN_COLOURS[name], "Would deliver")
    shown = [*summary.hours.goal_kwh, *(kwh for other in summary.plans.values() for kwh in other.dynamic_kwh)]
    axes.set_ylim(1.05 * min(*shown, 0), 1.05 * max(shown) or 1)
    axes.set_title("Net reduction, kWh per hour")
    _clock(axes, summary, len(plan.dynamic_kwh), every=12)
    add_legend(figure)
    return figure


def asked_chart(summary: Summary, offset_f: NDArray[np.float64]) -> Figure:
    """Draw how many homes have each offset in each hour. `offset_f` is (N, tau)."""
    figure, (axes,) = new_chart()
    home, hour = np.nonzero(offset_f)
    offsets = offset_f[home, hour]
    rounded = len(np.unique(offsets)) > _MOST_OFFSETS
    if rounded:
        offsets = np.sign(offsets) * np.ceil(np.abs(offsets))
    below = np.zeros(offset_f.shape[1])
    for offset in sorted(np.unique(offsets), key=abs):
        homes = np.bincount(hour[offsets == offset], minlength=len(below))
        colour = colormaps["Blues" if offset > 0 else "Oranges"](
            0.25 + 0.7 * abs(offset) / abs(offsets).max()
        )
        label = f"{'to ' * rounded}{offset:+g} °F"
        axes.bar(np.arange(len(below)) + 0.5, homes, 0.9, below, color=colour, label=label)
        below += homes
    axes.set_title("Homes with a moved setpoint")
    axes.set_ylim(0, 1.05 * below.max() or 1)
    axes.yaxis.set_major_locator(MaxNLocator(nbins=6, integer=True))
    _clock(axes, summary)
    if len(offsets):
        add_legend(figure)
    return figure


def home_chart(summary: Summary, home: xr.Dataset, offsets_f: dict[str, NDArray[np.float64]]) -> Figure:
    """Draw one home's response, baseload and schedules."""
    figure, (response, baseload, schedule) = new_chart(3, width=3.6, height=4.8, below=0.55)
    for axes, name, colour in ((response, "response", RED), (baseload, "baseload", GREY)):
        mean, variance = home[name].to_numpy().T
        steps(axes, mean, colour)
        band(axes, mean - BAND_SDS * np.sqrt(variance), mean + BAND_SDS * np.sqrt(variance), colour)
        axes.set_title(f"{name.capitalize()}, {home[name].units}")
    for name, offset_f in offsets_f.items():
        steps(schedule, offset_f, PLAN_COLOURS[name], name.capitalize(), dashed=name == "fixed")
    schedule.set_title("Setpoint offset, °F")
    _clock(schedule, summary, every=6)
    add_legend(figure)
    return figure


def _onward(plan: PlanSummary) -> NDArray[np.float64]:
    """Return the expected reduction and its band's low and high ends in kWh, as a (3, horizon) array."""
    return np.array(plan.through_next_morning(AFTER_MIDNIGHT))


def _clock(axes: Axes, summary: Summary, hours: int | None = None, every: int = 3) -> None:
    clock_axis(axes, summary.hours.start, summary.timezone, hours or len(summary.hours.start), every)
