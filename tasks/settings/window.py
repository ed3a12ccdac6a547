"""A window of whole clock hours within one day, and the ways in which people write one."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tasks.days import Day
from tasks.errors import InputError

_CLOCK = re.compile(r"(\d{1,2})(?:[:.h]?(\d\d)(?::(\d\d))?|h)?\s*(?:([ap])\.?(?:m\.?)?)?")
_BETWEEN = re.compile(r"\s*(?:[-\u2010-\u2015\u2212]+|\bto\b|\.\.)\s*")
_NAMED_HOURS = {"noon": "12pm", "midnight": "12am"}


@dataclass(frozen=True)
class Window:
    """The clock hours from `first` up to but not including `stop`, which may be 24."""

    first: int
    stop: int

    def __str__(self) -> str:
        return f"{self.first:02d}:00-{self.stop:02d}:00"

    @property
    def in_words(self) -> str:
        return f"from {self.first:02d}:00 to {self.stop:02d}:00"

    def first_outside(self, allowed_hours: Collection[int]) -> int | None:
        """Return the window's first clock hour that is not allowed, or None if all are."""
        return next((hour for hour in range(self.first, self.stop) if hour not in allowed_hours), None)

    def on(self, day: Day) -> NDArray[np.bool_]:
        """Return a (tau,) mask of the window's hours. An hour that the clock repeats is in it twice."""
        inside = np.asarray((day.index.hour >= self.first) & (day.index.hour < self.stop))
        if not inside.any():
            raise InputError(f"The clock skips {self.first:02d}:00 on {day.date}. Choose another window.")
        return inside


def parse_window(text: str) -> Window:
    """Read a window such as "16:00-20:00", "16-20" or "4-8pm". Raise ValueError if it is none."""
    ends = _BETWEEN.split(text.strip().lower())
    if len(ends) != 2 or not all(ends):
        raise ValueError(f'"{text}" is not a window. Write its start and end, like "16:00-20:00"')
    (first, first_half), (stop, stop_half) = map(_clock, ends)
    stop = stop or 24
    # In "4-8pm" and "4pm-8", one mark serves both ends.
    if stop_half and not first_half and re.match("[1-9]", ends[0]) and first < 12 and first + 12 < stop:
        first += 12
    if (
        first_half
        and not stop_half
        and re.match("[1-9]", ends[1])
        and stop <= 12
        and stop < first < stop + 12
    ):
        stop += 12
    if first == stop or (first == 0 and ends[0] == ends[1]):
        raise ValueError(f'"{text}" is empty. End it at least an hour after it starts, like "16:00-20:00"')
    if stop < first:
        raise ValueError(
            f'"{text}" ends before it starts. Use the 24-hour clock, like "16:00-20:00". A plan is for '
            "one day, so a window cannot cross midnight: end it at 24:00, and plan the rest with the next day"
        )
    return Window(first, stop)


def clock_hour(text: str) -> int:
    """Read a whole hour such as "16:00", "16" or "4pm" as 0 to 24. Raise ValueError if it is none."""
    return _clock(text.strip().lower())[0]


def _clock(text: str) -> tuple[int, bool]:
    """Return the hour from 0 to 24, and whether it was marked as before or after noon."""
    found = _CLOCK.fullmatch(_NAMED_HOURS.get(text, text))
    if found is None or int(found[1]) not in (range(1, 13) if found[4] else range(25)):
        raise ValueError(f"{text} is not a time of day. Write it like 16:00 or 4pm")
    hour, minutes, seconds, half = found.groups("")
    if int(minutes or 0) or int(seconds or 0):
        raise ValueError(f"{text} is not a whole hour. Write it like 16:00: plans are hourly")
    return (int(hour) % 12 + 12 * (half == "p") if half else int(hour)), bool(half)
