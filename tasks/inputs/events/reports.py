"""The rows of `inputs.participation`: what each thermostat reported of each event."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from scheduling.delivery.measurement.reports import Status
from tasks.inputs.mappings import unlike_files, unmatched_globs
from tasks.readers.notes import Notes, quoted
from tasks.readers.participation import read_participation
from tasks.screening.doubts import Overruled
from tasks.screening.ids import require_same_spelling
from tasks.settings import Settings
from tasks.store.listing import find_files

SETTING = "inputs.participation"
STATUS_NAMES = [status.name.lower() for status in Status]


def no_reports() -> pd.DataFrame:
    """Return an empty table of reports. `status` is a `Status`, and `left` is in epoch seconds or NaN."""
    columns = {"status": pd.Series(dtype=np.int8), "left": pd.Series(dtype=float)}
    return pd.DataFrame(columns, pd.Index([], dtype=str, name="premise_id"))


def read_reports(settings: Settings, warnings: list[str]) -> dict[dt.date, pd.DataFrame]:
    """Return each date's reports by premise_id.

    A later file corrects an earlier one, but "unknown" corrects nothing. Within a file an opt-out outranks a
    home's other rows, its earliest counts, and a home that took part at all was not offline.
    """
    if settings.inputs.participation is None:
        return {}
    frames, read, options = [], {}, settings.participation_format
    files = find_files(settings.inputs.participation, SETTING, may_be_empty=True)
    for rank, file in enumerate(files):
        notes = Notes()
        frames.append(read_participation(file, ZoneInfo(settings.timezone), options, notes).assign(rank=rank))
        read[file.name] = options.for_file(file.url).stated, notes.mapping or {}
        warnings += notes.about(file.name)
    if not frames:
        return {}
    warnings += unlike_files(options.section, read) + unmatched_globs(options, [file.url for file in files])
    rows = pd.concat(frames, ignore_index=True).astype({"premise_id": str})
    rows["weight"] = rows["status"].map({"offline": 0, "took_part": 1, "opted_out": 2})
    rows["status"] = pd.Index(STATUS_NAMES).get_indexer(pd.Index(rows["status"])).astype(np.int8)
    seconds = (rows["opted_out_at"] - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    rows["left"] = seconds.where(rows["status"] == Status.OPTED_OUT)
    rows = rows[rows["status"] != Status.UNKNOWN].sort_values(
        ["rank", "weight", "left"], ascending=[False, False, True], kind="stable"
    )
    rows = rows.drop_duplicates(["date", "premise_id"]).set_index("premise_id").sort_index(kind="stable")
    return {date: own[["status", "left"]] for date, own in rows.groupby("date") if isinstance(date, dt.date)}


def of_asked(
    reports: pd.DataFrame, asked: "pd.Index[str]", date: dt.date, settings: Settings, warnings: list[str]
) -> pd.DataFrame:
    """Return a date's reports on the homes that were `asked`. Warn of others that tell of a setback."""
    require_same_spelling(reports.index, asked, SETTING, f"the event of {date}", Overruled.of(settings))
    known = reports.index.isin(asked)
    if len(strays := reports.index[~known & (reports["status"] != Status.OFFLINE)]):
        warnings.append(
            f"{SETTING} has {len(strays):,} home(s) in an event on {date} that no call or events file asked "
            f"then, such as {quoted(strays[0])}. Those reports are not used. If the homes were asked, record "
            "that with `setback call` or in inputs.events."
        )
    return reports[known]
