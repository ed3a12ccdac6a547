"""The rows of `inputs.events`: what other systems told thermostats."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from tasks.errors import InputError
from tasks.inputs.events.everyone import for_each_home, without_calls
from tasks.inputs.mappings import unlike_files, unmatched_globs
from tasks.readers.events import read_events
from tasks.readers.notes import Notes, quoted
from tasks.settings import Settings
from tasks.store.listing import find_files

TOLD = ["premise_id", "start", "end", "offset_f"]
_KINDS = {
    "premise_id": str,
    "start": np.int64,
    "end": np.int64,
    "offset_f": float,
    "file": str,
    "row": np.int64,
}


def no_rows() -> pd.DataFrame:
    return pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in _KINDS.items()})


def read_event_files(
    settings: Settings, warnings: list[str], called: pd.DataFrame | None = None, *, reading: bool = True
) -> pd.DataFrame:
    """Return the events files' distinct rows in order of premise and start, each with `file` and `row`.

    Times are in epoch seconds. An offset of 0 says that the home was not asked. Unless `reading`, a log
    without ids is matched to the meter files that the store has already.
    """
    if settings.inputs.events is None:
        return no_rows()
    frames, read, options = [], {}, settings.events_format
    files = sorted(find_files(settings.inputs.events, "inputs.events"), key=lambda file: file.url)
    for file in files:
        notes = Notes()
        rows = read_events(file, ZoneInfo(settings.timezone), options, notes)
        read[file.name] = options.for_file(file.url).stated, notes.mapping or {}
        if len(idle := rows[rows["offset_f"] == 0]):
            notes.count(
                "Rows with an offset of 0, taken as not asked", len(idle), f"row {idle['row'].iloc[0]}"
            )
        frames.append(rows.assign(file=file.name))
        warnings += notes.about(file.name)
    warnings += unlike_files(options.section, read) + unmatched_globs(options, [file.url for file in files])
    rows = without_calls(pd.concat(frames, ignore_index=True), no_rows() if called is None else called)
    rows = (
        for_each_home(rows, settings, reading)
        .astype(_KINDS)
        .drop_duplicates(TOLD)
        .sort_values(TOLD, ignore_index=True)
    )
    _refuse_overlaps(rows[rows["offset_f"] != 0])
    return rows


def _refuse_overlaps(rows: pd.DataFrame) -> None:
    """Raise InputError if two rows of one home overlap. `rows` must be in order of premise and start."""
    before = rows.shift()
    clashes = np.flatnonzero((rows["premise_id"] == before["premise_id"]) & (rows["start"] < before["end"]))
    if len(clashes):
        earlier, later = rows.iloc[clashes[0] - 1], rows.iloc[clashes[0]]
        elsewhere = f" of {earlier['file']}" if earlier["file"] != later["file"] else ""
        raise InputError(
            f"{later['file']}, row {later['row']} overlaps row {earlier['row']}{elsewhere}, for the premise "
            f"{quoted(later['premise_id'])}. A thermostat has one offset at a time: correct or remove one."
        )
