"""Whatever is damaged or lost, `verify` names it, and no other command gives a traceback."""

import os
import resource
import shutil
import signal
from contextlib import contextmanager

import pyarrow.parquet as pq
import pytest

from tasks.errors import InputError, RunError
from tasks.events.calls import call_day
from tasks.events.season import publish_season
from tasks.plan.offers import offer_for
from tasks.publish.exports import publish_day
from tasks.store import Store
from tasks.store.scratch import scratch_folder
from tasks.store.verify import verify_store
from tasks.studies.simulation import simulate_fleet
from tests.fleets import DAY, Fleet, forecast_day, plan_day
from tests.histories import pack_all
from tests.tasks.events.conftest import EVENT_DAY
from tests.tasks.events.test_settle import settle

pytestmark = pytest.mark.slow

FILES = [
    "store.json",
    "ledger/000001.json",
    "ledger-copies/000001.json",
    "runs/*/latest.json",
    "runs/*/*/manifest.json",
    "runs/*/*/dispatch.csv",
    "runs/*/*/dispatch.parquet",
    "runs/*/*/premises.parquet",
    "runs/*/*/profile.parquet",
    "runs/*/*/cohorts.json",
    "runs/*/*/forecast.zarr/response/0.0.0",
    "settled/*.json",
    "settlements/*/*/summary.json",
    "settlements/*/*/premises.parquet",
    "history/inputs.json",
    "history/premises.parquet",
    "history/log/*.json",
    "history/data/*/readings.parquet",
    "history/data/*/checksums.parquet",
    "history/data/*/part-00000.parquet",
    "history/packs/*.json",
    "history/packed/*/*.parquet",
    "models/*/*/0*.parquet",
]
# The next run makes these again, so their loss is no fault.
MADE_AGAIN = (
    "store.json",
    "ledger-copies",
    "settled",
    "history/inputs",
    "history/prem",
    "history/log",
    "models",
)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """A store with a run, a call, a settlement, a season, and both packed and loose readings."""
    fleet = Fleet(tmp_path_factory.mktemp("whole"))
    simulate_fleet(fleet.folder, homes=8, days=30, seed=1, demo=True)
    publish_day(plan_day(fleet, EVENT_DAY))
    pack_all(Store(str(fleet.store)))
    fleet.write("meter-late", fleet.read("meter")[:50].assign(kwh=1.0))
    call_day(fleet.settings, EVENT_DAY)
    settle(fleet)
    publish_season(fleet.settings, None)
    return fleet


@pytest.fixture
def copy(whole, tmp_path):
    return Fleet(shutil.copytree(whole.folder, tmp_path / "fleet"))


def failure(command):
    """The message of its error, or None if the command does not need the damaged file."""
    try:
        command()
    except RunError as error:
        return str(error)
    return None


def test_a_whole_store_passes_and_is_not_changed(whole, tmp_path):
    before = whole.snapshot()
    verified = verify_store(str(whole.store))
    assert (verified.ok, verified.problems, whole.snapshot()) == (True, [], before)
    assert verified.files == sum(content is not False for content in before.values()) - 1
    with pytest.raises(InputError, match="not a setback store"):
        verify_store(str(tmp_path))


@pytest.mark.parametrize("pattern", FILES)
def test_a_truncated_file_is_named_and_gives_no_traceback(copy, pattern):
    path = max(copy.store.glob(pattern))
    os.truncate(path, path.stat().st_size // 2)
    assert f"{path} is damaged. " in "".join(verify_store(str(copy.store)).problems)
    for command in (
        lambda: forecast_day(copy, DAY),
        lambda: offer_for(Store(str(copy.store)), EVENT_DAY, 16, 18),
        lambda: settle(copy) if "run" in pattern or "model" in pattern else None,
    ):
        assert str(path) in (failure(command) or str(path))


@pytest.mark.parametrize("pattern", [pattern for pattern in FILES if not pattern.startswith(MADE_AGAIN)])
def test_a_lost_file_is_named(copy, pattern):
    path = max(copy.store.glob(pattern))
    path.unlink()
    assert f"{path} is missing. " in "".join(verify_store(str(copy.store)).problems)


@pytest.mark.parametrize("pattern", ["history/data/*/part-00000.parquet", "history/packed/*/*.parquet"])
def test_a_reading_that_has_changed_in_a_file_that_still_opens_is_found(copy, pattern):
    path = max(copy.store.glob(pattern))
    table = pq.read_table(path)
    kwh = [[value + 1e-6 for value in row] for row in table["kwh"].to_pylist()]
    pq.write_table(table.set_column(table.column_names.index("kwh"), "kwh", [kwh]), path)
    (problem,) = verify_store(str(copy.store)).problems
    assert path.parent.name in problem


def test_the_remedies_for_a_damaged_settlement_and_run_leave_a_whole_store(copy):
    spare = publish_day(plan_day(copy, DAY))
    for pattern in ("settlements/*/*/hours.csv", f"runs/{DAY}/*/dispatch.csv"):
        max(copy.store.glob(pattern)).write_text("")
    problems = verify_store(str(copy.store)).problems
    settle(copy)
    assert publish_day(plan_day(copy, DAY)).run_id != spare.run_id
    for problem in problems:
        for key in problem.removesuffix(".").split("then delete ")[1].split(" and "):
            shutil.rmtree(path) if (path := copy.store / key).is_dir() else path.unlink()
    assert (len(problems), verify_store(str(copy.store)).problems) == (2, [])


def test_a_settled_call_that_is_lost_with_its_copy_is_found(copy):
    for name in ("ledger", "ledger-copies"):
        entry = copy.store / name / "000001.json"
        entry.write_text(entry.read_text().replace('"run_id": "', '"run_id": "other-'))
    assert "was settled as a call" in "".join(verify_store(str(copy.store)).problems)


@contextmanager
def files_limited_to(size):
    handler, limits = signal.signal(signal.SIGXFSZ, signal.SIG_IGN), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def test_a_write_that_fails_names_its_file(whole, tmp_path):
    readings = whole.read("meter")
    named = pytest.raises(RunError, match=r"Cannot write .*/large\.parquet: .*TMPDIR")
    with named, scratch_folder() as folder, files_limited_to(1000):
        readings.to_parquet(folder / "large.parquet")
    with pytest.raises(RunError, match=r"Cannot write .*/runs/meter\.parquet: "), files_limited_to(20_000):
        Store(str(tmp_path)).upload(whole.folder, "runs")


def test_a_write_syncs_the_file_and_each_folder_that_gained_a_name(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino))
    Store(str(tmp_path)).write("a/b/c", b"data")
    assert synced == [(tmp_path / name).stat().st_ino for name in ("a/b/c", "a/b", "a", "")]
