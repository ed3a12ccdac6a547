"""What the grid asks of a plan: the system's load, and the limits of feeders."""

from contextlib import suppress

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scheduling.delivery import AFTER_MIDNIGHT
from tasks.days import HOUR, Day, Span
from tasks.errors import InputError
from tasks.inputs.premises import Premises
from tasks.readers import read_profile
from tasks.readers.feeders import read_feeders
from tasks.readers.notes import Notes, listing, quoted
from tasks.readers.profile import MissingHourError
from tasks.screening.doubts import Overruled
from tasks.screening.ids import lookalikes, refuse_pairs
from tasks.screening.load import sound_load
from tasks.settings import Settings
from tasks.store.listing import find_file


def system_load(
    settings: Settings, day: Day, warnings: list[str], doubts: list[pd.DataFrame]
) -> NDArray[np.float64] | None:
    """Return the (horizon,) system load in kW, or None if `inputs.system_load` is not set.

    Where the file lacks hours of the next morning, the same clock hours of the day itself stand in.
    """
    if settings.inputs.system_load is None:
        return None
    file, notes = find_file(settings.inputs.system_load, "inputs.system_load"), Notes()
    hours = day.and_after(AFTER_MIDNIGHT).index(day.timezone)
    try:
        load_kw = read_profile(file, "load", hours, notes)
    except MissingHourError as missing:
        given = read_profile(file, "load", hours[: max(missing.hours_given, day.span.hours)], notes)
        load_kw = np.append(given, given[day.same_clock_hours(AFTER_MIDNIGHT)[len(given) - day.span.hours :]])
    warnings += notes.about(file.name)
    earlier_kw = np.empty(0)
    for days in (1, 3, 7):
        with suppress(InputError):  # The file need not have earlier days.
            before = Span(day.span.start - days * 24 * HOUR, day.span.start)
            earlier_kw = read_profile(file, "load", before.index(day.timezone), Notes())
    return sound_load(earlier_kw, load_kw, settings, day, warnings, doubts)


def feeder_limits(settings: Settings, premises: Premises, warnings: list[str]) -> "pd.Series[float]":
    """Return the limit in kW of each feeder that has one."""
    if settings.inputs.feeders is None:
        return pd.Series(dtype=float)
    file, notes = find_file(settings.inputs.feeders, "inputs.feeders"), Notes()
    listed, named = read_feeders(file, notes), set(premises.table["feeder"]) - {""}
    if not named:
        raise InputError("inputs.feeders needs each home's feeder. Give the premises file a column `feeder`.")
    refuse_pairs(
        lookalikes(named.difference(listed.index), listed.index),
        "inputs.premises",
        "inputs.feeders",
        Overruled.of(settings),
    )
    if len(unknown := listed[~listed.index.isin(list(named))]):
        raise InputError(
            f"{file.url}, row {unknown['row'].iloc[0]}: no premise is on the feeder "
            f"{quoted(unknown.index[0])}. The premises file has {listing(sorted(named))}. Correct the name, "
            "or remove the row."
        )
    # A short list names just the feeders that matter, but one with most of them has probably lost the rest.
    if (absent := sorted(named.difference(listed.index))) and len(absent) < len(listed):
        raise InputError(
            f"The premises file has the feeder(s) {listing(list(map(quoted, absent)))}, which {file.url} "
            "lacks. Correct the name, or add a row; leave its limit_kw empty for no limit."
        )
    warnings += notes.about(file.name)
    return listed["limit_kw"].dropna().astype(float).sort_index()
