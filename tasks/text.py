"""Figures and tables as people read them. The terminal, the pages and the Prefect UI show the same."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TextTable:
    header: tuple[str, ...]
    rows: list[tuple[str, ...]]


def figure_text(value: float) -> str:
    """A cost or an energy as people read it: whole numbers when large, three digits when small."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{round(value, 6) + 0:.3g}"
