"""A backtest as a table and charts."""

import pandas as pd
from matplotlib import dates
from matplotlib.figure import Figure

from tasks.publish.pages import Page
from tasks.publish.report.look import BLUE, GREY, INK, ORANGE, add_legend, new_chart
from tasks.store.studies import Backtest
from tasks.text import TextTable

_METHODS = {
    "setback": ("setback", BLUE),
    "regression": ("Regression", ORANGE),
    "ten_day_mean": ("10-day mean", GREY),
}
_HOURS_DRAWN = 5 * 24


def backtest_page(backtest: Backtest) -> Page:
    pictures = {
        "Fleet load": lambda: _load_chart(backtest),
        "Fleet error by day": lambda: _error_chart(backtest),
    }
    title = f"Backtest from {backtest.start} to {backtest.end}"
    return Page(title, backtest.statement(), _tables(backtest), pictures)


def _tables(backtest: Backtest) -> dict[str, TextTable]:
    def percent(share: float | None) -> str:
        return "-" if share is None else f"{share:.1%}"

    header = ("Method", "Median home", "Fleet", "Bias", "Homes in 80% band", "Fleet in 80% band")
    rows: list[tuple[str, ...]] = [
        (
            _METHODS[name][0],
            *map(percent, (s.home_cv_rmse, s.fleet_cv_rmse, s.bias, s.home_coverage, s.fleet_coverage)),
        )
        for name, s in backtest.scores.items()
    ]
    return {"Forecast errors": TextTable(header, rows)}


def _load_chart(backtest: Backtest) -> Figure:
    figure, (axes,) = new_chart()
    shown = backtest.fleet.tail(_HOURS_DRAWN).tz_localize(None)
    axes.fill_between(shown.index, shown["low"], shown["high"], color=BLUE, alpha=0.2, lw=0, label="80% band")
    axes.plot(shown.index, shown["setback"], color=BLUE, label="Forecast")
    axes.plot(shown.index, shown["actual"], color=INK, linewidth=1, label="Read")
    axes.set_title("kWh per hour, in the last days")
    return _dated(figure)


def _error_chart(backtest: Backtest) -> Figure:
    figure, (axes,) = new_chart()
    days = pd.DatetimeIndex(backtest.fleet.index).tz_localize(None).normalize()
    for name, (label, colour) in _METHODS.items():
        rmse = ((backtest.fleet[name] - backtest.fleet["actual"]) ** 2).groupby(days).mean() ** 0.5
        axes.plot(rmse.index, rmse, ".-", color=colour, label=label)
    axes.set(title="Root mean square error, kWh per hour", ylim=(0, None))
    return _dated(figure)


def _dated(figure: Figure) -> Figure:
    axis = figure.axes[0].xaxis
    axis.set_major_locator(dates.AutoDateLocator(minticks=2, maxticks=7))
    axis.set_major_formatter(dates.ConciseDateFormatter(axis.get_major_locator()))
    add_legend(figure)
    return figure
