"""What every page shares: the templates, the look of a chart, and how a chart gets into a page."""

import base64
import io
from collections.abc import Iterator
from contextlib import contextmanager

import jinja2
import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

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
    """Draw and save charts inside this, so that a user's own matplotlib settings stay as they are."""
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
    """Panels above one another, with `below` inches for labels and legend. The width suits a phone."""
    figure = Figure(figsize=(width, height))
    # Fixed margins: a layout engine would take most of a small fleet's run.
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
    # Without metadata an SVG names no outside address but its namespaces.
    bare = dict.fromkeys(("Creator", "Date", "Format", "Type")) if kind == "svg" else None
    figure.savefig(buffer, format=kind, dpi=110, metadata=bare)
    media_type = "image/svg+xml" if kind == "svg" else f"image/{kind}"
    return f"data:{media_type};base64,{base64.b64encode(buffer.getvalue()).decode()}"
