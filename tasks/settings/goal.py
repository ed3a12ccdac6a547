"""A flat goal's `kw` and `window`: how they are read, and how a day's own goal replaces the file's."""

import math
from typing import Any, Literal

from tasks.errors import InputError
from tasks.settings.window import parse_window

PEAK = "peak"
_OTHER_GOALS = {"kwh", "cap_kw"}


def read_kw(value: object) -> float | Literal["max"]:
    """Return a reduction in kW, or "max". Raise ValueError, with a remedy, for anything else."""
    text = str(value).strip().lower()
    if text == "max":
        return "max"
    try:
        kw = float(text.removesuffix("kw"))
    except ValueError:
        kw = math.nan
    if not 0 < kw < math.inf:
        raise ValueError(
            f'{value} is not a reduction. Give one number of kW above 0, like 120, or "max" for the most '
            "that can be held"
        )
    return kw


def read_window(value: object) -> str:
    """Return a window in its plain spelling, such as "16:00-20:00", or "peak"."""
    return PEAK if str(value).strip().lower() == PEAK else str(parse_window(str(value)))


def day_goal(kw: float | str | None, window: str | None) -> dict[str, Any]:
    """Return the keys of `[goal]` that a command or a flow was given. A form leaves the others blank."""
    goal: dict[str, Any] = {}
    for key, value, read in (("kw", kw, read_kw), ("window", window, read_window)):
        try:
            goal |= {} if value in (None, "") else {key: read(value)}
        except ValueError as error:
            raise InputError(f"--{key}: {error}.") from None
    return goal


def overlay_goals(file: Any, variables: Any, day: dict[str, Any]) -> Any:
    """Return the `[goal]` table from the file's, then the variables', then the day's own.

    A `kw` replaces an earlier `kwh` or `cap_kw` together with its penalty, which was chosen for that goal.
    """
    if not isinstance(file, dict) or not isinstance(variables, dict):
        return variables or file  # Validation explains that the goal is a table.
    if "kw" in day and _OTHER_GOALS & variables.keys():
        file, variables = {}, {}
    if "kw" in variables | day and _OTHER_GOALS & file.keys():
        file = {}
    return file | variables | day
