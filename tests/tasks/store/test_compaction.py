"""Compaction changes no reading and no precedence. tests/flows/test_compaction.py kills and races it."""

import json
import os
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from tasks.cluster import no_progress
from tasks.days import Span
from tasks.errors import RunError
from tasks.inputs.compaction import compact_history
from tasks.inputs.day import gather_inputs
from tasks.store import Store
from tasks.store.filesystem import InputFile
from tasks.store.history import parts
from tasks.store.history.checksums import Checksums
from tasks.store.history.compaction import compact, pack_shard
from tasks.store.history.log import read_log, staging
from tasks.store.history.meter import MeterHistory
from tasks.store.history.packs import WINDOW_SECONDS, Packs
from tasks.store.history.parts import PartWriter
from tasks.store.history.series import SERIES, premise_key
from tasks.store.prune import prune_store
from tests.fleets import DAY, InProcess
from tests.histories import SPAN, Meters, due, hours_of, pack_all, run

pytestmark = pytest.mark.slow

EDGE = 725 * WINDOW_SECONDS
RUN = st.tuples(
    st.sampled_from("abc"),
    st.sampled_from(["import", "import", "export"]),
    st.sampled_from([15, 60, 60]),
    st.integers(-6, 3),
    st.lists(st.sampled_from([1.0, 1.0, 1.0, 2.0, np.nan]), max_size=12),
    st.sampled_from([True, True, True, False]),
)
RUNS = st.lists(RUN, min_size=1, max_size=4, unique_by=lambda run: run[:2]).filter(
    lambda runs: any(1.0 in run[4] for run in runs)
)


@pytest.fixture
def meters(tmp_path):
    return Meters(tmp_path, Store(str(tmp_path / "store")))


def add_source(store, name, modified, version, runs):
    def write(_, folder):
        rows = sorted(
            (premise_key(id_), id_, channel, EDGE + 60 * minutes * first, minutes, known, kwh)
            for id_, channel, minutes, first, kwh, known in runs
        )
        with closing(PartWriter(folder)) as writer:
            writer.write(
                pa.Table.from_pylist([dict(zip(SERIES.names, row, strict=True)) for row in rows], SERIES)
            )
        return writer.finish(sum(len(row[-1]) for row in rows), ())

    feed = Path(f"{store.url}-feed")
    feed.mkdir(exist_ok=True)
    size = (feed / name).write_text(str(version))
    with staging(store) as staged:
        file = InputFile(str(feed / name), size, modified, str(version))
        staged.update("meter", str(feed), [file], lambda _: "-", write)
        staged.commit()
    return MeterHistory(tuple(staged.in_use("meter", str(feed), keep_removed=True)), staged.catalogue)


@settings(phases=[Phase.generate])  # shrinking a failure takes minutes
@given(
    st.lists(
        st.tuples(st.sampled_from("xyz"), st.integers(0, 3), RUNS, st.booleans()), min_size=1, max_size=5
    )
)
def test_any_history_reads_the_same_packed_as_loose(files):
    """The runs lie across the edge of a window, and often repeat, overlap or follow each other."""
    with tempfile.TemporaryDirectory() as folder:
        loose, packed = Store(f"{folder}/loose"), Store(f"{folder}/packed")
        for version, (name, modified, runs, pack) in enumerate(files):
            expected, found = (add_source(store, name, modified, version, runs) for store in (loose, packed))
            if pack:
                pack_all(packed)
        pack_all(packed)
        for first, stop in ((-7, 16), (-7, 0), (0, 16), (2, 5)):
            span = Span(EDGE + 3600 * first, EDGE + 3600 * stop)
            pd.testing.assert_frame_equal(hours_of(found, span), hours_of(expected, span), check_exact=True)


def packed_readings(store):
    return sum(pack.readings for pack in Packs.read(store).all)


def loose_parts(store):
    return [key for key in store.list("history/data") if "/part-" in key]


def test_daily_files_are_packed_about_weekly_into_a_pack_for_each_window(meters, monkeypatch):
    monkeypatch.setattr(parts, "_HELD_READINGS", 1000)  # so that a pack has several parts
    packed_on = []
    for day in range(17):
        meters.export_days(day, day + 1)
        history = meters.ingest()
        assert json.loads(meters.store.read("store.json")) == {"format": 2 if packed_on else 1}
        if job := due(meters.store):
            run(job)
            packed_on.append(day)
        meters.assert_holds(history, day + 1)
    assert packed_on == [7, 15]
    assert [len(pack.parts) > 1 for pack in Packs.read(meters.store).all] == [True, True]
    assert (packed_readings(meters.store), len(loose_parts(meters.store))) == (16 * 24 * meters.homes, 1)


@pytest.mark.parametrize("name", ["export", "export-{day}"])
def test_a_rolling_export_is_stored_once_and_changes_no_fingerprint(meters, name):
    prints = set()
    for day in range(30, 42):
        meters.export(name.format(day=day), day - 30, day)
        history = meters.ingest()
        if job := due(meters.store):
            run(job)
        meters.assert_holds(history, day)
        prints.add(
            Checksums(meters.store, history.stretches).fingerprint(Span(SPAN.start, SPAN.start + 20 * 86400))
        )
    assert (packed_readings(meters.store), loose_parts(meters.store)) == (41 * 24 * meters.homes, [])
    assert len(prints) == 1
    prune_store(meters.store, older_than_hours=0, dry_run=False)
    meters.assert_holds(meters.ingest(), 41)


def test_packed_files_keep_their_precedence_and_can_each_be_withdrawn(meters):
    for name, modified in (("a", 100), ("c", 300), ("b", 200)):
        meters.truth[:] = modified / 100
        meters.export(name, 0, 10, modified)
        meters.ingest()
        pack_all(meters.store)

    def first_reading(**inputs):
        return hours_of(meters.ingest(**inputs)).iloc[0, 0]

    assert first_reading() == 3
    (meters.folder / "feed/c.parquet").unlink()
    assert (first_reading(), first_reading(keep_removed=False)) == (3, 2)
    (entry,) = (source for source in read_log(meters.store) if source.name == "c.parquet")
    meters.store.delete([f"history/log/{entry.id}.json"])
    assert first_reading() == 2
    prune_store(meters.store, older_than_hours=0, dry_run=False)
    assert packed_readings(meters.store) == 2 * 10 * 24 * meters.homes
    os.utime(meters.folder / "feed/a.parquet", (400, 400))
    assert first_reading() == 2
    (meters.folder / "feed/a.parquet").rename(meters.folder / "a.parquet")
    assert first_reading() == 2
    (meters.folder / "a.parquet").rename(meters.folder / "feed/sent-again.parquet")
    assert first_reading() == 1


def test_a_few_late_readings_do_not_rewrite_a_full_window(tmp_path):
    meters = Meters(tmp_path, Store(str(tmp_path / "store")), homes=400)
    meters.export("past", 0, 40)
    meters.ingest()
    pack_all(meters.store)
    before = max(Packs.read(meters.store).all, key=lambda pack: pack.readings)
    meters.truth.iloc[0, 240:264] += 1
    everyone, meters.truth = meters.truth, meters.truth[:1]
    meters.export("late", 10, 11)
    meters.truth = everyone
    meters.export_days(40, 47)
    history = meters.ingest()
    run(due(meters.store))
    assert before in Packs.read(meters.store).all
    assert due(meters.store) is None
    meters.assert_holds(history, 47)


def test_nothing_is_removed_if_the_workers_wrote_to_another_disk(meters):
    def elsewhere(shards):
        written = [pack_shard(job, shard) for shard in shards]
        meters.store.delete(list(meters.store.list("history/packed"))[:1])
        return written

    meters.export_days(0, 9)
    history = meters.ingest()
    job, before = due(meters.store), meters.store.list("history")
    with pytest.raises(RunError, match="Do all workers see that store"):
        compact(job, elsewhere)
    assert meters.store.list("history") == before
    meters.assert_holds(history, 9)


def test_a_pack_whose_entry_is_lost_is_an_error_and_is_not_pruned(meters, monkeypatch):
    meters.export("past", 0, 40)
    meters.ingest()
    pack_all(meters.store)
    pack = Packs.read(meters.store).all[0]
    meters.store.delete([pack.entry])
    with pytest.raises(RunError, match="is missing"):
        hours_of(meters.ingest())
    monkeypatch.setattr("tasks.store.prune.UNFINISHED_SECONDS", 0)
    prune_store(meters.store, older_than_hours=0, dry_run=False)
    meters.store.write(pack.entry, pack.model_dump_json().encode())
    meters.assert_holds(meters.ingest(), 40)


def test_a_damaged_pack_is_named_and_mended_as_the_manual_says(meters):
    meters.export_days(0, 9)
    meters.ingest()
    pack_all(meters.store)
    pack = Packs.read(meters.store).all[0]
    meters.store.write(pack.part_keys[0], b"not Parquet at all")
    with pytest.raises(RunError, match=f"{pack.id}.* is damaged"):
        hours_of(meters.ingest())
    meters.store.delete([f"history/log/{member}.json" for member in pack.members])
    prune_store(meters.store, older_than_hours=0, dry_run=False)
    meters.ingest()
    pack_all(meters.store)
    meters.assert_holds(meters.ingest(), 9)


def test_a_compaction_that_fails_leaves_the_day_to_be_planned(fleet, caplog):
    gather_inputs(fleet.settings, DAY)
    fleet.write("meter", fleet.read("meter"))
    inputs = gather_inputs(fleet.settings, DAY)
    expected = hours_of(inputs.history, inputs.day.readings)
    (obstacle := Path(fleet.store / "history/packed")).touch()
    assert compact_history(inputs, InProcess(), no_progress) == 0
    assert "could not be compacted" in caplog.text
    obstacle.unlink()
    assert compact_history(inputs, InProcess(), no_progress) == 2
    pd.testing.assert_frame_equal(hours_of(inputs.history, inputs.day.readings), expected)
