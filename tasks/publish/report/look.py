"""What every page shares: the templates, the look of a chart, and how a chart gets into a page."""

import base64
import datetime as dt
import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from zoneinfo import ZoneInfo

import jinja2
import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray

from tasks.text import figure_text

# Okabe and Ito's colours, which stay apart for colour-blind readers.
INK, BLUE, ORANGE, GREEN, RED, GREY = "#1c2430", "#0072b2", "#e69f00", "#009e73", "#d55e00", "#7b8594"
PLAN_COLOURS = {"dispatch": BLUE, "fixed": ORANGE, "tailored": GREEN}

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("tasks.publish.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["figure"] = figure_text
_TEMPLATES.filters["count"] = "{:,}".format


def render(template: str, **values: object) -> str:
    return _TEMPLATES.get_template(template).render(values)


@contextmanager
def chart_style() -> Iterator[None]:
    """Apply the chart style within the block, where charts must be drawn and saved.

    The user's own matplotlib settings are restored afterwards.
    """
    with matplotlib.rc_context(
        {
            "font.size": 10,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.edgecolor": GREY,
            "axes.grid": True,
            "axes.grid.axis": "y",
            "axes.axisbelow": True,
            "axes.titlesize": 10,
            "axes.titlelocation": "left",
            "axes.titley": 1.0,
            "axes.formatter.limits": (-4, 7),
            "axes.formatter.useoffset": False,
            "xtick.labelsize": 9,
            "ytick.labelsize": 9,
            "grid.color": "#e6e9ee",
            "legend.frameon": False,
            "legend.fontsize": 9,
            "legend.handlelength": 1.4,
            "legend.columnspacing": 1.2,
            "svg.fonttype": "none",
        }
    ):
        yield


def new_chart(
    rows: int = 1, *, width: float = 4.8, height: float = 3.1, below: float = 0.7
) -> tuple[Figure, list[Axes]]:
    """Return a figure of stacked panels, with `below` inches for labels and legend, sized for a phone."""
    figure = Figure(figsize=(width, height))
    # The margins are fixed because a layout engine would take most of a small fleet's run time.
    margins = {
        "left": 0.6 / width,
        "right": 1 - 0.25 / width,
        "top": 1 - 0.25 / height,
        "bottom": below / height,
    }
    panels = figure.subplots(rows, sharex=True, squeeze=False, gridspec_kw=margins | {"hspace": 0.32})
    return figure, list(panels[:, 0])


def add_legend(figure: Figure) -> None:
    figure.legend(loc="lower center", ncols=4, borderaxespad=0, borderpad=0.1, labelspacing=0.2)


def data_uri(figure: Figure, kind: str = "svg") -> str:
    buffer = io.BytesIO()
    # Without metadata, an SVG contains no external URL except its namespaces.
    bare = dict.fromkeys(("Creator", "Date", "Format", "Type")) if kind == "svg" else None
    figure.savefig(buffer, format=kind, dpi=110, metadata=bare)
    media_type = "image/svg+xml" if kind == "svg" else f"image/{kind}"
    return f"data:{media_type};base64,{base64.b64encode(buffer.getvalue()).decode()}"


def steps(
    axes: Axes, values: ArrayLike, colour: str, label: str | None = None, *, dashed: bool = False
) -> None:
    axes.stairs(
        values, baseline=None, color=colour, label=label, linewidth=1.6, linestyle="--" if dashed else "-"
    )


def band(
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


def clock_axis(axes: Axes, day: Sequence[dt.datetime], timezone: str, hours: int, every: int) -> None:
    """Label the x axis with local clock times for `hours` from the day's start. Shade those after the day."""
    first = day[0].astimezone(dt.UTC)
    clock = [(first + dt.timedelta(hours=n)).astimezone(ZoneInfo(timezone)).hour for n in range(hours + 1)]
    clock[len(day)] = 24
    ticks = {
        n: hour for n, hour in enumerate(clock) if hour % every == 0 and (n == 0 or clock[n - 1] != hour)
    }
    axes.set_xticks(list(ticks), [f"{hour:02d}:00" for hour in ticks.values()])
    axes.set_xlim(0, hours)
    if hours > len(day):
        axes.axvspan(len(day), hours, color=GREY, alpha=0.07, linewidth=0)
