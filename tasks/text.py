"""Formats figures and tables, so that the terminal, the pages and the Prefect UI all show the same text."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TextTable:
    header: tuple[str, ...]
    rows: list[tuple[str, ...]]


def figure_text(value: float | None) -> str:
    """Format a cost or an energy as a whole number from 100 up, and to three significant digits below."""
    if value is None or value != value:
        return "-"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{round(value, 6) + 0:.3g}"


def range_text(low: float | None, high: float | None) -> str:
    return "-" if figure_text(low) == "-" else f"{figure_text(low)} to {figure_text(high)}"
