"""What the grid asks of a plan: the system's load, and the limits of feeders."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scheduling.delivery import AFTER_MIDNIGHT
from tasks.days import HOUR, Day, Span, instant
from tasks.errors import InputError
from tasks.inputs.mappings import unlike_files, unmatched_globs
from tasks.inputs.premises import Premises
from tasks.readers.feeders import read_feeders
from tasks.readers.load import read_load
from tasks.readers.notes import Notes, listing, quoted
from tasks.screening.doubts import Overruled
from tasks.screening.ids import lookalikes, refuse_pairs
from tasks.screening.load import sound_load
from tasks.settings import Settings
from tasks.store.filesystem import InputFile
from tasks.store.listing import Paths, find_file, find_files

# Choosing a day and planning it both need the same files, and years of load take half a second to read.
_LAST_READ: dict[tuple[InputFile, str, str], tuple[pd.DataFrame, Notes]] = {}


def read_system_load(
    settings: Settings, paths: Paths, hours: pd.DatetimeIndex, warnings: list[str]
) -> pd.DataFrame:
    """Return forecast_kw and actual_kw by hour, in UTC. A later issue or file corrects an earlier one.

    A file that gives a load for each clock hour, and no dates, stands for `hours`.
    """
    frames = []
    for file, frame in read_load_files(settings, paths, hours, warnings).items():
        if not isinstance(frame.index, pd.DatetimeIndex):
            frame = frame.iloc[hours.hour].set_axis(hours.tz_convert("UTC"))
        frames.append(frame.assign(issued=frame.get("issued", file.modified)))
    loads = pd.concat(frames)
    forecast_kw = loads.sort_values("issued", kind="stable")["forecast_kw"].groupby(level=0).last()
    return pd.DataFrame({"forecast_kw": forecast_kw, "actual_kw": loads["actual_kw"].groupby(level=0).last()})


def read_load_files(
    settings: Settings, paths: Paths, hours: pd.DatetimeIndex, warnings: list[str]
) -> dict[InputFile, pd.DataFrame]:
    """Return what each file holds, which must not be changed. Warn of those that have any of `hours`."""
    options, files = settings.system_load_format, find_files(paths, "inputs.system_load")
    frames, read = {}, {}
    for file in files:
        key = file, settings.timezone, options.model_dump_json(exclude_unset=True)
        if key not in _LAST_READ:
            _LAST_READ[key] = read_load(file, ZoneInfo(settings.timezone), options, notes := Notes()), notes
        frames[file], notes = _LAST_READ[key]
        read[file.name] = options.for_file(file.url).stated, notes.mapping or {}
        if not isinstance(index := frames[file].index, pd.DatetimeIndex) or index.isin(hours).any():
            warnings += notes.about(file.name)
    for has_forecast in (True, False):  # Forecasts and actual loads come in forms of their own.
        alike = {name: own for name, own in read.items() if ("value_column" in own[1]) == has_forecast}
        warnings += unlike_files(options.section, alike)
    warnings += unmatched_globs(options, [file.url for file in files])
    for key in [key for key in _LAST_READ if key[0] not in frames]:
        del _LAST_READ[key]
    return frames


def system_load(
    settings: Settings, day: Day, warnings: list[str], doubts: list[pd.DataFrame]
) -> NDArray[np.float64] | None:
    """Return the (horizon,) forecast of the system's load in kW, or None if there is none and none is needed.

    Where the files lack hours of the next morning, the same clock hours of the day itself stand in.
    """
    if (paths := settings.inputs.system_load) is None:
        return None
    hours, tau = day.and_after(AFTER_MIDNIGHT).index(day.timezone), day.span.hours
    loads = read_system_load(settings, paths, hours, said := list[str]())
    load = loads.reindex(hours.tz_convert("UTC"))
    load_kw = load["forecast_kw"].to_numpy(copy=True)
    if (np.isnan(load_kw) & load["actual_kw"].notna())[:tau].any():
        load_kw = load["forecast_kw"].fillna(load["actual_kw"]).to_numpy(copy=True)
        said.append(
            f"inputs.system_load lacks a forecast for hours of {day.date}, so its actual load stands in."
        )
    for hour in np.flatnonzero(np.isnan(load_kw[1:tau]) & (np.diff(hours.hour[:tau]) == 0)):
        load_kw[hour + 1] = load_kw[hour]  # One row may serve the repeated hour twice.
    if len(missing := np.flatnonzero(np.isnan(load_kw[:tau]))):
        lack = (
            f"{paths if isinstance(paths, str) else 'inputs.system_load'} has no load for "
            f"{hours[missing[0]]:%Y-%m-%d %H:%M %Z}. Add a row for each "
            "hour of that day."
        )
        if settings.goal.cap_kw is not None:
            raise InputError(" ".join([lack, *said]))
        warnings.append(f"{lack} The plan does not need it, and its report shows the fleet's load instead.")
        return None
    warnings += said
    morning = load_kw[day.same_clock_hours(AFTER_MIDNIGHT)]
    load_kw = np.append(load_kw[:tau], np.where(np.isnan(load_kw[tau:]), morning, load_kw[tau:]))
    return sound_load(_earlier_kw(loads, day), load_kw, settings, day, warnings, doubts)


def _earlier_kw(loads: pd.DataFrame, day: Day) -> NDArray[np.float64]:
    """Return the four weeks' load before the day: as forecast, or else as measured by the cut-off."""
    earlier = loads.reindex(Span(day.span.start - 28 * 24 * HOUR, day.span.start).index("UTC"))
    return earlier["forecast_kw"].fillna(earlier["actual_kw"][earlier.index < instant(day.cutoff)]).to_numpy()


def feeder_limits(settings: Settings, premises: Premises, warnings: list[str]) -> "pd.Series[float]":
    """Return the limit in kW of each feeder that has one."""
    if settings.inputs.feeders is None:
        return pd.Series(dtype=float)
    file, notes = find_file(settings.inputs.feeders, "inputs.feeders"), Notes()
    listed, named = read_feeders(file, settings.feeders_format, notes), set(premises.table["feeder"]) - {""}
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
