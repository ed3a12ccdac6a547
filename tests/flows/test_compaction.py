"""Compaction killed at every step, and beside readers and other compactions, on a folder and on S3."""

import itertools
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from tasks.errors import RunError
from tasks.store import Store, prune
from tasks.store.history.compaction import compact, pack_shard
from tasks.store.history.packs import Packs
from tests.histories import Meters, due, pack_all, run


class Killed(BaseException):
    """Nothing catches it, so nothing is tidied up."""


@pytest.fixture(params=["folder", "s3"])
def new_meters(request, tmp_path):
    """Makes a store with one export in two packs, and a second export that is due to join it."""
    if request.param == "s3":
        request.getfixturevalue("s3_port")

    def make():
        name = uuid.uuid4().hex
        url = f"s3://bucket/{name}" if request.param == "s3" else str(tmp_path / name / "store")
        meters = Meters(tmp_path / name, Store(url))
        meters.export("first", 0, 10)
        meters.ingest()
        pack_all(meters.store)
        meters.export("second", 1, 11)
        return meters, meters.ingest()

    return make


def assert_tidy(meters, days):
    """Each reading is stored once, and no file is left over."""
    packs = Packs.read(meters.store).all
    assert sum(pack.readings for pack in packs) == days * 24 * meters.homes
    parts = {
        key for key in meters.store.list("history") if key.endswith("parquet") and "checksums" not in key
    }
    assert parts == {f"{pack.folder}/{part.name}" for pack in packs for part in pack.parts}


def killed_at(step, work):
    """Whether `work` was stopped, just before its change of the store with that number."""
    steps, write, delete = itertools.count(), Store.write, Store.delete

    def counted(change, *arguments):
        if next(steps) == step:
            raise Killed
        change(*arguments)

    with pytest.MonkeyPatch.context() as patch, suppress(Killed):
        patch.setattr(Store, "write", lambda *arguments: counted(write, *arguments))
        patch.setattr(Store, "delete", lambda store, keys: [counted(delete, store, [key]) for key in keys])
        work()
        return False
    return True


def test_a_kill_at_any_step_loses_nothing_and_is_mended(new_meters, monkeypatch):
    monkeypatch.setattr(prune, "UNFINISHED_SECONDS", -60)
    for step in itertools.count():
        meters, running = new_meters()
        job = due(meters.store)
        killed = killed_at(step, lambda job=job: run(job))
        meters.assert_holds(running, 11)
        meters.assert_holds(meters.ingest(), 11)
        if job := due(meters.store):
            run(job)
        prune.prune_store(meters.store, older_than_hours=-1, dry_run=False)
        meters.assert_holds(meters.ingest(), 11)
        assert_tidy(meters, 11)
        if not killed:
            break
    assert step == 9  # two parts, two entries; two old entries, their parts, and the loose one


def test_prune_spares_a_compaction_in_progress(new_meters):
    def with_prune(shards):
        written = [pack_shard(job, shard) for shard in shards]
        assert prune.prune_store(meters.store, older_than_hours=0, dry_run=False).history == []
        return written

    meters, history = new_meters()
    job = due(meters.store)
    compact(job, with_prune)
    meters.assert_holds(history, 11)


def test_two_compactions_that_both_finish_are_merged_by_the_next(new_meters):
    def overtaken(shards):
        written = [pack_shard(job, shard) for shard in shards]
        meters.export("third", 2, 12)
        meters.ingest()
        run(due(meters.store))
        return written

    meters, running = new_meters()
    job = due(meters.store)
    compact(job, overtaken)
    meters.assert_holds(running, 11)
    meters.assert_holds(meters.ingest(), 12)
    run(due(meters.store))
    meters.assert_holds(meters.ingest(), 12)
    assert_tidy(meters, 12)


def test_readers_follow_the_readings_while_two_compactions_race(new_meters):
    def keep_compacting():
        while not done:
            with suppress(RunError, FileNotFoundError):  # the other got there first
                if job := due(meters.store):
                    run(job)

    def keep_reading():
        seen = set()
        while not done:
            meters.assert_holds(running, 11)
            seen.add(tuple(pack.id for pack in running.catalogue.packs.all))
        return len(seen)

    (meters, running), done = new_meters(), False
    with ThreadPoolExecutor(3) as pool:
        work = [pool.submit(job) for job in (keep_reading, keep_compacting, keep_compacting)]
        try:
            for day in range(12, 20):
                meters.export(f"export-{day}", day - 10, day)
                meters.assert_holds(meters.ingest(), day)
        finally:
            done = True
    layouts_read, *_ = (future.result() for future in work)
    assert layouts_read > 1
    meters.assert_holds(meters.ingest(), 19)
