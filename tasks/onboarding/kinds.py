"""The seven kinds of input file: how each is read for `inspect`, and the rows and figures that it gives."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, tzinfo
from typing import Any

import pandas as pd

from tasks.onboarding.hours import Figures, Write, meter_hours, utc_text, weather_hours
from tasks.readers.events import read_events
from tasks.readers.feeders import read_feeders
from tasks.readers.load import LOADS, read_load
from tasks.readers.notes import Notes
from tasks.readers.options import checked_zone
from tasks.readers.participation import read_participation
from tasks.readers.premises import read_premises
from tasks.store.filesystem import InputFile

_Read = Callable[[InputFile, str | None, Any, Write], tuple[Figures, Notes]]
_ReadFrame = Callable[[InputFile, tzinfo | None, Any, Notes], tuple[Figures, pd.DataFrame]]


@dataclass(frozen=True)
class Kind:
    columns: tuple[str, ...]
    read: _Read


def _of_frame(read: _ReadFrame, *columns: str) -> Kind:
    def read_and_write(
        file: InputFile, timezone: str | None, options: Any, write: Write
    ) -> tuple[Figures, Notes]:
        figures, frame = read(file, checked_zone(timezone), options, notes := Notes())
        frame = frame[list(columns)].round(dict.fromkeys(frame.select_dtypes(float), 9)).astype(object)
        write(frame.where(frame.notna(), "").itertuples(index=False))
        return figures, notes

    return Kind(columns, read_and_write)


def _local(times: "pd.Series[Any]", zone: tzinfo | None) -> "pd.Series[str]":
    local = pd.to_datetime(times, utc=True).dt.tz_convert(zone or UTC)
    return local.map(pd.Timestamp.isoformat, na_action="ignore")


def _load(file: InputFile, zone: tzinfo | None, options: Any, notes: Notes) -> tuple[Figures, pd.DataFrame]:
    frame = read_load(file, zone, options, notes).rename_axis("timestamp").reset_index()
    load_kw, times = frame[LOADS[0]].fillna(frame[LOADS[1]]), frame["timestamp"]
    counts = {name.replace("kw", "hours"): int(frame[name].count()) for name in LOADS}
    figures: Figures = {"hours": len(frame), **counts, "peak_kw": round(float(load_kw.max()), 6)}
    if pd.api.types.is_integer_dtype(times):
        return figures, frame.assign(timestamp=times.map("{:02}:00".format))
    hours = {"peak_hour": times.iloc[int(load_kw.argmax())], "first": times.iloc[0], "last": times.iloc[-1]}
    figures["missing_hours"] = (hours["last"] - hours["first"]) // pd.Timedelta(hours=1) + 1 - len(frame)
    figures |= {name: utc_text(hour.timestamp()) for name, hour in hours.items()}
    return figures, frame.assign(timestamp=_local(times, zone))


def _events(file: InputFile, zone: tzinfo | None, options: Any, notes: Notes) -> tuple[Figures, pd.DataFrame]:
    rows = read_events(file, zone, options, notes).drop(columns="row").drop_duplicates()
    times = {name: _local(pd.to_datetime(rows[name], unit="s"), zone) for name in ("start", "end")}
    figures: Figures = {"events": len({start[:10] for start in times["start"]}), "rows": len(rows)}
    if len(rows):
        figures |= {
            "premises": rows["premise_id"].nunique(),
            "longest_hours": float((rows["end"] - rows["start"]).max() / 3600),
        }
        figures |= {"first": utc_text(rows["start"].min()), "last": utc_text(rows["end"].max())}
    return figures, rows.assign(**times)


def _premises(
    file: InputFile, _zone: tzinfo | None, options: Any, notes: Notes
) -> tuple[Figures, pd.DataFrame]:
    homes = read_premises(file, options, notes)
    counts = {
        f"{name.removesuffix('_id')}s": len(set(homes[name]) - {""}) for name in ("station_id", "feeder")
    }
    terms = int(homes[["budget", "compliance"]].notna().any(axis=1).sum())
    figures = {"premises": len(homes), "available": int(homes["available"].sum()), "own_terms": terms}
    return {**figures, **counts}, homes.reset_index().assign(
        available=homes["available"].map({True: "true", False: "false"}).to_numpy()
    )


def _feeders(
    file: InputFile, _zone: tzinfo | None, options: Any, notes: Notes
) -> tuple[Figures, pd.DataFrame]:
    feeders = read_feeders(file, options, notes)
    return {
        "feeders": len(feeders),
        "total_limit_kw": float(feeders["limit_kw"].sum()),
    }, feeders.reset_index()


def _participation(
    file: InputFile, zone: tzinfo | None, options: Any, notes: Notes
) -> tuple[Figures, pd.DataFrame]:
    rows = read_participation(file, zone or UTC, options, notes)
    counts = {str(status): int(count) for status, count in rows["status"].value_counts().items()}
    figures = {"rows": len(rows), "premises": rows["premise_id"].nunique(), "events": rows["date"].nunique()}
    return {**figures, **counts}, rows.assign(
        date=rows["date"].astype(str), opted_out_at=_local(rows["opted_out_at"], zone)
    )


KINDS = {
    "meter": Kind(("premise_id", "timestamp", "kwh"), meter_hours),
    "weather": Kind(("station_id", "timestamp", "temp_f"), weather_hours),
    "system_load": _of_frame(_load, "timestamp", *LOADS),
    "events": _of_frame(_events, "premise_id", "start", "end", "offset_f"),
    "premises": _of_frame(
        _premises, "premise_id", "station_id", "budget", "compliance", "available", "feeder"
    ),
    "feeders": _of_frame(_feeders, "feeder", "limit_kw"),
    "participation": _of_frame(_participation, "premise_id", "date", "status", "opted_out_at"),
}
