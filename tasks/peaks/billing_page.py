"""The billed peaks on the season's page."""

from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from tasks.peaks.periods import period_name
from tasks.peaks.study_page import load_text, money_text
from tasks.publish.pages import Page
from tasks.publish.report.look import BLUE, GREY, add_legend, new_chart
from tasks.store.peaks import Billed, BilledPeriod
from tasks.text import TextTable, figure_text, range_text

_NOTE = (
    "The saving is how much higher the billed peaks would have been with no events. Perfect foresight calls "
    "just the right days and hours, and gets what this season's events delivered on average."
)


def with_billed_peaks(page: Page, billed: Billed) -> Page:
    """Return the season's page with the billed peaks ahead of all else."""
    if not any(period.peaks for period in billed.periods):
        return replace(page, statement=f"{page.statement} There is no actual load of a billed period yet.")
    tables = {"Billed peak hours": _peaks_table(billed), "What the calls saved": _savings_table(billed)}
    return replace(
        page,
        statement=f"{_statement(billed)} {page.statement}",
        tables={**tables, **page.tables},
        pictures={"Saved on the billed peaks": partial(_savings_chart, billed), **page.pictures},
        notes=[_NOTE, *page.notes],
    )


def _statement(billed: Billed) -> str:
    peaks = [peak for period in billed.periods for peak in period.peaks]
    text = f"Events caught {sum(peak.caught for peak in peaks)} of {len(peaks)} billed peak(s)"
    if billed.saved is None:
        text += ". To see the money, give peaks.price_per_kw."
    else:
        text += (
            f", and cut the bills by {money_text(billed.saved)} ({money_text(billed.saved_low)} to "
            f"{money_text(billed.saved_high)}) at a price of {billed.price_per_kw:g} a kW."
        )
    if billed.foresight_saved is not None:
        text += f" Perfect foresight would have cut them by {money_text(billed.foresight_saved)}."
    if names := [period_name(period.first, period.last) for period in billed.periods if period.open]:
        text += (
            f" Still open: {', '.join(names)}. A later day may yet take the peak, and change these figures."
        )
    return text


def _name(period: BilledPeriod) -> str:
    return period_name(period.first, period.last) + " (open)" * period.open


def _peaks_table(billed: Billed) -> TextTable:
    rows: list[tuple[str, ...]] = [
        (
            _name(period),
            f"{peak.start:%a %d %b %H:%M}",
            load_text(peak.load_kw),
            "yes" if peak.caught else "no",
            "not settled" if peak.delivered_kw is None else figure_text(peak.delivered_kw),
            range_text(peak.low_kw, peak.high_kw) if peak.delivered_kw else "-",
        )
        for period in billed.periods
        for peak in period.peaks
    ]
    return TextTable(("Period", "Peak hour", "Load", "Caught", "kW delivered", "Its band"), rows)


def _savings_table(billed: Billed) -> TextTable:
    def money(own: Billed | BilledPeriod) -> tuple[str, ...]:
        band = "-" if not own.saved else f"{money_text(own.saved_low)} to {money_text(own.saved_high)}"
        return money_text(own.saved), band, money_text(own.foresight_saved)

    periods = billed.periods
    rows = [(_name(own), str(own.calls), figure_text(own.saved_kw), *money(own)) for own in periods]
    totals = str(sum(own.calls for own in periods)), figure_text(sum(own.saved_kw for own in periods))
    header = ("Period", "Calls", "kW saved", "Money saved", "Its band", "With foresight")
    return TextTable(header, [*rows, ("Total", *totals, *money(billed))])


def _savings_chart(billed: Billed) -> Figure:
    figure, (axes,) = new_chart(below=0.75)
    periods, price = billed.periods, billed.price_per_kw or 1
    places, foresight = np.arange(len(periods)), [price * (own.foresight_kw or 0) for own in periods]
    axes.bar(places, foresight, 0.7, fill=False, edgecolor=GREY, label="With perfect foresight")
    axes.bar(places, [price * own.saved_kw for own in periods], 0.5, color=BLUE, label="Saved")
    axes.set_xticks(places, [f"{own.first:%b}" + "\n(open)" * own.open for own in periods])
    axes.set(title="Money" if billed.price_per_kw else "kW", xlim=(-1, len(periods)))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    add_legend(figure)
    return figure
