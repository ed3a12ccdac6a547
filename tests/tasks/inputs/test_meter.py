"""Who reads new meter files: the workers where they can, and otherwise the flow."""

import shutil
from dataclasses import replace

import pytest

from tasks.errors import InputError, RunError
from tasks.inputs import meter
from tasks.store import Store
from tasks.store.history.log import Staging
from tests.histories import Meters


class Workers:
    """Does the work here, but with the files and the store as other machines may see them."""

    def __init__(self, see=lambda file: file, store=None):
        self.see, self.store, self.done = see, store, []

    def map(self, function, job, items, progress):
        job = replace(job, store=self.store or job.store)
        self.done = [function(job, (self.see(file), folder)) for file, folder in items]
        return self.done


@pytest.fixture
def meters(tmp_path):
    meters = Meters(tmp_path, Store(str(tmp_path / "store")))
    meters.export_days(0, 3)
    return meters


def test_workers_that_see_the_files_read_each_once(meters, monkeypatch):
    read, stage = [], meter.stage_meter_file
    monkeypatch.setattr(
        meter, "stage_meter_file", lambda file, *a, **k: read.append(file) or stage(file, *a, **k)
    )
    workers = Workers()
    meters.assert_holds(meters.ingest(workers), 3)
    assert (len(read), all(workers.done)) == (3, True)
    for day in range(3):  # new versions, which are compared with the earlier ones
        meters.export(f"day-{day:02d}", day + 1, day + 2)
    meters.assert_holds(meters.ingest(workers), 4)


@pytest.mark.parametrize("sees", ["no file", "another file", "another store"])
def test_the_flow_reads_what_workers_cannot(meters, sees):
    shutil.copytree(meters.folder / "feed", meters.folder / "another file", copy_function=shutil.copy)
    workers = (
        Workers(store=Store(str(meters.folder / "elsewhere")))
        if sees == "another store"
        else Workers(lambda file: replace(file, url=str(meters.folder / sees / file.name)))
    )
    meters.assert_holds(meters.ingest(workers), 3)
    assert any(workers.done) == (sees == "another store")


@pytest.mark.parametrize("first_run", [False, True])
def test_one_bad_file_leaves_nothing_of_the_others_in_the_store(meters, first_run):
    if not first_run:
        meters.ingest()
    before = set(meters.folder.glob("store/**/*"))
    meters.export_days(3, 6)
    (meters.folder / "feed/day-04.parquet").write_text("premise_id,timestamp,kwh\np,2025-07-01 00:00,lots\n")
    workers = Workers()
    with pytest.raises(InputError, match="day-04"):
        meters.ingest(workers)
    assert sum(map(bool, workers.done)) == (5 if first_run else 2)
    assert set(meters.folder.glob("store/**/*")) == before
    assert (meters.folder / "store").exists() != first_run


def test_files_that_are_pruned_before_they_are_logged_are_read_again(meters, monkeypatch):
    def pruned_meanwhile(*arguments, **options):
        meters.store.delete(list(meters.store.list("history/data")))
        return []

    with monkeypatch.context() as patch:
        patch.setattr(Staging, "in_use", pruned_meanwhile)
        with pytest.raises(RunError, match="Run again"):
            meters.ingest(Workers())
    meters.assert_holds(meters.ingest(Workers()), 3)
