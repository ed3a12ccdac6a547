"""The charts of a day's report. Hours run along the local clock."""

from collections.abc import Sequence
from zoneinfo import ZoneInfo

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike, NDArray

from scheduling.thermal.scores import BAND_SDS
from tasks.publish.report.look import BLUE, GREY, INK, PLAN_COLOURS, RED, add_legend, new_chart
from tasks.store.runs import PLAN_NAMES, Summary

_MOST_OFFSETS = 8


def goal_chart(summary: Summary, *, width: float = 4.8) -> Figure:
    """The goal against the dispatch plan's expected reduction."""
    figure, (axes,) = new_chart(width=width, below=0.6)
    plan = summary.plans["dispatch"]
    _steps(axes, summary.hours.goal_kwh, INK, "Goal", dashed=True)
    _steps(axes, plan.expected_kwh, BLUE, "Expected")
    _band(axes, plan.low_kwh, plan.high_kwh, BLUE, "80% band")
    if short := summary.goal.short_hours:
        low = np.array(plan.expected_kwh)[short]
        missing = np.array(summary.hours.goal_kwh)[short] - low
        axes.bar(short, missing, 1, low, align="edge", color=RED, alpha=0.25, label="Shortfall")
    axes.set_title("Reduction, kWh per hour")
    axes.use_sticky_edges = False
    axes.autoscale()
    axes.set_ylim(bottom=0)
    _clock(axes, summary)
    add_legend(figure)
    return figure


def conditions_chart(summary: Summary) -> Figure:
    figure, (weather, penalty) = new_chart(2, below=0.6)
    weather.plot(np.arange(len(summary.hours.temp_f)) + 0.5, summary.hours.temp_f, color=RED)
    weather.set_title("Outdoor temperature, °F")
    _steps(penalty, summary.hours.penalty, INK)
    penalty.set_title("Penalty per kWh² of mismatch")
    penalty.set_ylim(0, 1.2 * max(summary.hours.penalty) or 1)
    _clock(penalty, summary)
    return figure


def plan_chart(summary: Summary, name: str) -> Figure:
    """One plan against the goal, on a scale that all three share."""
    figure, (axes,) = new_chart(width=3.6, height=2.3, below=0.3)
    plan = summary.plans[name]
    _steps(axes, summary.hours.goal_kwh, INK, dashed=True)
    _steps(axes, plan.expected_kwh, PLAN_COLOURS[name])
    _band(axes, plan.low_kwh, plan.high_kwh, PLAN_COLOURS[name])
    top = max(*summary.hours.goal_kwh, *(max(summary.plans[other].high_kwh) for other in PLAN_NAMES))
    axes.set_ylim(0, 1.05 * top or 1)
    axes.set_title("Reduction and goal (dashed), kWh")
    _clock(axes, summary, every=6)
    return figure


def asked_chart(summary: Summary, offset_f: NDArray[np.float64]) -> Figure:
    """Homes under a setback in each hour, by offset. `offset_f` is (N, tau)."""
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
    axes.set_title("Homes under a setback")
    axes.set_ylim(0, 1.05 * below.max() or 1)
    axes.yaxis.set_major_locator(MaxNLocator(nbins=6, integer=True))
    _clock(axes, summary)
    if len(offsets):
        add_legend(figure)
    return figure


def home_chart(summary: Summary, home: xr.Dataset, offsets_f: dict[str, NDArray[np.float64]]) -> Figure:
    """One home's response, baseload and schedules."""
    figure, (response, baseload, schedule) = new_chart(3, width=3.6, height=4.8, below=0.55)
    for axes, name, colour in ((response, "response", RED), (baseload, "baseload", GREY)):
        mean, variance = home[name].to_numpy().T
        _steps(axes, mean, colour)
        _band(axes, mean - BAND_SDS * np.sqrt(variance), mean + BAND_SDS * np.sqrt(variance), colour)
        axes.set_title(f"{name.capitalize()}, {home[name].units}")
    for name in PLAN_NAMES:
        _steps(schedule, offsets_f[name], PLAN_COLOURS[name], name.capitalize(), dashed=name == "fixed")
    schedule.set_title("Setpoint offset, °F")
    _clock(schedule, summary, every=6)
    add_legend(figure)
    return figure


def _steps(
    axes: Axes, values: ArrayLike, colour: str, label: str | None = None, *, dashed: bool = False
) -> None:
    axes.stairs(
        values, baseline=None, color=colour, label=label, linewidth=1.6, linestyle="--" if dashed else "-"
    )


def _band(
    axes: Axes,
    low: Sequence[float] | NDArray[np.float64],
    high: Sequence[float] | NDArray[np.float64],
    colour: str,
    label: str | None = None,
) -> None:
    edges = np.arange(len(low) + 1)
    axes.fill_between(
        edges,
        np.append(low, low[-1]),
        np.append(high, high[-1]),
        step="post",
        color=colour,
        alpha=0.18,
        linewidth=0,
        label=label,
    )


def _clock(axes: Axes, summary: Summary, every: int = 3) -> None:
    clock = [start.astimezone(ZoneInfo(summary.timezone)).hour for start in summary.hours.start]
    ticks = {clock.index(hour): hour for hour in clock if hour % every == 0} | {len(clock): 24}
    axes.set_xticks(list(ticks), [f"{hour:02d}:00" for hour in ticks.values()])
    axes.set_xlim(0, len(clock))
