"""A run's files: written to a local folder, and published only when all of them are there."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from scheduling.delivery import AFTER_MIDNIGHT
from tasks.plan.cohorts import Cohort
from tasks.plan.habits import DEAD_LIST, dead_thermostats
from tasks.plan.solve import Solved
from tasks.publish.manifest import PlannedDay, describe
from tasks.publish.openadr import event_request
from tasks.publish.pages import csv_cells
from tasks.publish.report.day import render_report
from tasks.screening.report import TABLE, for_metering
from tasks.settings.schema import ContractTerms, OpenAdr
from tasks.spreadsheet import write_csv
from tasks.store.runs import CUBE, FEEDERS, MANIFEST, PREMISES, PROFILE, Manifest, new_run_id, publish
from tasks.store.scratch import scratch_folder

_CHUNK_CONSUMERS = 20_000


def publish_day(planned: PlannedDay) -> Manifest:
    manifest = describe(planned, new_run_id())
    with scratch_folder() as folder:
        _write_run(planned, manifest, folder)
        publish(planned.inputs.store, manifest.date, manifest.run_id, folder)
    return manifest


def _write_run(planned: PlannedDay, manifest: Manifest, folder: Path) -> None:
    fleet, inputs = planned.fleet, planned.inputs
    chunks = (min(len(fleet.premises), _CHUNK_CONSUMERS), fleet.cube.sizes["hour"], 2)
    # Zarr format 3 has no stable specification for text coordinates or consolidated metadata.
    fleet.cube.to_zarr(
        folder / CUBE, zarr_format=2, encoding={name: {"chunks": chunks} for name in fleet.cube}
    )
    for name, solved in planned.plans.items():
        pq.write_table(_plan_table(planned, solved), folder / f"{name}.parquet")
    pq.write_table(_profile_table(planned), folder / PROFILE)
    fleet.premises.join(planned.posed.terms).reset_index().to_parquet(folder / PREMISES, index=False)
    _weather_used(planned.temp_f, inputs.weather.notes).to_parquet(folder / "weather.parquet", index=False)
    write_csv(folder / "excluded.csv", ("premise_id", "reason"), fleet.excluded.items())
    write_csv(folder / "findings.csv", list(fleet.findings.columns), fleet.findings.itertuples(index=False))
    doubts = for_metering(planned.checks.doubts, inputs.day.timezone)
    write_csv(folder / f"{TABLE}.csv", list(doubts.columns), csv_cells(doubts))
    dead = dead_thermostats(planned.posed.calibration, planned.posed.terms)
    write_csv(folder / DEAD_LIST, list(dead.columns), csv_cells(dead))
    if planned.feeders is not None:
        write_csv(
            folder / "feeders.csv",
            list(planned.feeders.columns),
            planned.feeders.round(2).itertuples(index=False),
        )
    if (loads := planned.posed.feeder_loads) is not None:
        loads.stored(fleet.premises.index).to_parquet(folder / FEEDERS, index=False)
    held_out = fleet.premises.index[planned.posed.terms["held_out"]]
    write_csv(folder / "holdout.csv", ("premise_id",), ((premise,) for premise in held_out))
    write_exports(planned.cohorts, inputs.settings.contract, folder, inputs.settings.openadr)
    (folder / "report.html").write_text(render_report(planned, manifest), encoding="utf-8")
    (folder / MANIFEST).write_text(manifest.model_dump_json(indent=1), encoding="utf-8")


def _weather_used(temp_f: pd.DataFrame, notes: tuple[str, ...]) -> pd.DataFrame:
    """Return a row for each station and hour. `notes` credit the source, and go into the file's metadata."""
    hourly = temp_f.tz_convert("UTC").rename_axis("timestamp")
    used = hourly.melt(var_name="station_id", value_name="temp_f", ignore_index=False).reset_index()
    used.attrs = {"notes": list(notes)} if notes else {}
    return used


def _plan_table(planned: PlannedDay, solved: Solved) -> pa.Table:
    """Return a row for each premise-hour with effort."""
    asked = np.nonzero(solved.plan.effort)
    columns = {
        "effort": solved.plan.effort,
        "offset_f": solved.offset_f,
        "expected_kwh": planned.saved_kwh(solved),
    }
    return _premise_hours(planned, asked, columns)


def _profile_table(planned: PlannedDay) -> pa.Table:
    """Return a row for each premise-hour in which the dispatch plan changes the load, snapback included."""
    saved_kwh = planned.saved_kwh(planned.plans["dispatch"])
    return _premise_hours(planned, np.nonzero(saved_kwh), {"expected_kwh": saved_kwh})


def _premise_hours(
    planned: PlannedDay, cells: tuple[NDArray[np.intp], ...], columns: Mapping[str, NDArray[np.floating]]
) -> pa.Table:
    home, hour = cells
    starts = pa.array(planned.inputs.day.and_after(AFTER_MIDNIGHT).index("UTC"), pa.timestamp("us", "UTC"))
    ids = pa.array(planned.fleet.premises.index.to_numpy(dtype=object), pa.string())
    values = {name: column[home, hour].astype(np.float64) for name, column in columns.items()}
    return pa.table({"premise_id": ids.take(home), "start": starts.take(hour)} | values)


def write_exports(cohorts: Sequence[Cohort], contract: ContractTerms, folder: Path, form: OpenAdr) -> None:
    """Write dispatch.csv, cohorts.json (each cohort's members) and an event per cohort in openadr/."""
    write_csv(
        folder / "dispatch.csv",
        ("premise_id", "cohort", "start", "end", "offset_f"),
        (
            (member, cohort.name, start, end, period.offset_f)
            for cohort in cohorts
            for period in cohort.periods
            for start, end in [(period.start.isoformat(), period.end.isoformat())]
            for member in cohort.members
        ),
    )
    _write_json(folder / "cohorts.json", {cohort.name: cohort.members for cohort in cohorts})
    (folder / "openadr").mkdir()
    for cohort in cohorts:
        _write_json(folder / "openadr" / f"{cohort.name}.json", event_request(cohort, contract, form))


def _write_json(path: Path, document: object) -> None:
    path.write_text(json.dumps(document, indent=2) + "\n", encoding="utf-8")
