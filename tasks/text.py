"""Figures and tables as people read them. The terminal, the pages and the Prefect UI show the same."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TextTable:
    header: tuple[str, ...]
    rows: list[tuple[str, ...]]


def figure_text(value: float | None) -> str:
    """A cost or an energy as people read it: whole numbers when large, three digits when small."""
    if value is None or value != value:
        return "-"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{round(value, 6) + 0:.3g}"


def range_text(low: float | None, high: float | None) -> str:
    return "-" if figure_text(low) == "-" else f"{figure_text(low)} to {figure_text(high)}"
