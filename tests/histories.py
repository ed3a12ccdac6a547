"""Meter histories made of daily and rolling exports, and their compaction without a cluster."""

import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from tasks.days import Span
from tasks.inputs.meter import read_meter_files
from tasks.settings import Settings
from tasks.store import Store
from tasks.store.history.compaction import Compaction, compact, due_compaction, pack_shard
from tasks.store.history.log import read_log, staging
from tasks.store.history.packs import Packs

START = pd.Timestamp("2025-06-28 07:00", tz="UTC")  # five days before a window of the packs ends
DAYS = 70
SPAN = Span(int(START.timestamp()), int(START.timestamp()) + DAYS * 86400)


def run(job):
    compact(job, partial(map, partial(pack_shard, job)))


def due(store):
    return due_compaction(store, [s for s in read_log(store) if s.kind == "meter"], Packs.read(store))


def pack_all(store):
    """Pack every loose meter source, whether that is due or not."""
    packs, log = Packs.read(store), [source for source in read_log(store) if source.kind == "meter"]
    for setting in {source.setting for source in log}:
        if loose := tuple(s for s in log if s.setting == setting and not packs.holding(s)):
            run(Compaction(store, setting, loose, tuple(p for p in packs.all if p.setting == setting)))


def hours_of(history, span=SPAN):
    shards = [history.read_hours(shard, span) for shard in history.shards()]
    return pd.concat([pd.DataFrame(kwh, pd.Index(ids, dtype=str)) for ids, kwh in shards]).sort_index()


@dataclass
class Meters:
    """A folder of exports of known readings, and the store that they go to."""

    folder: Path
    store: Store
    homes: int = 6

    def __post_init__(self):
        kwh = np.random.default_rng(0).gamma(2, 0.5, (self.homes, SPAN.hours)).round(3)
        self.truth = pd.DataFrame(kwh, pd.Index([f"h{n:04d}" for n in range(self.homes)], dtype=str))

    def export(self, name, first, stop, modified=None):
        path = self.folder / f"feed/{name}.parquet"
        path.parent.mkdir(parents=True, exist_ok=True)
        rows = self.truth.iloc[:, 24 * first : 24 * stop].rename_axis("premise_id")
        rows = rows.melt(var_name="hour", value_name="kwh", ignore_index=False).reset_index()
        rows.assign(timestamp=START + pd.to_timedelta(rows.pop("hour").astype(int), "h")).to_parquet(path)
        if modified is not None:
            os.utime(path, (modified, modified))

    def export_days(self, first, stop):
        for day in range(first, stop):
            self.export(f"day-{day:02d}", day, day + 1)

    def ingest(self, cluster=None, **inputs):
        values = {"timezone": "UTC", "goal": {"kwh": 1}, "inputs": {"meter": "feed", "weather": "w"} | inputs}
        with staging(self.store) as staged:
            history = read_meter_files(Settings.model_validate(values, context=self.folder), staged, cluster)
            staged.commit()
        return history

    def assert_holds(self, history, days):
        expected = self.truth.copy()
        expected.iloc[:, 24 * days :] = np.nan
        pd.testing.assert_frame_equal(hours_of(history), expected, check_exact=True)
