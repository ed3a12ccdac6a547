"""A project that is copied, moved or restored, and a store that other settings use."""

import json
import os
import shutil

import pandas as pd
import pytest

from tasks.errors import DamagedError, InputError
from tasks.events.calls import call_day, cancel_day
from tasks.events.season import publish_season
from tasks.inputs.day import gather_inputs
from tasks.publish.exports import publish_day
from tasks.store import Store
from tasks.store.history.log import read_log
from tasks.store.prune import prune_store
from tasks.store.verify import verify_store
from tests.fleets import DAY, plan_day
from tests.tasks.events.conftest import EVENT_DAY
from tests.tasks.events.steady import DATE, IDS, SteadyFleet, at
from tests.tasks.events.test_due import near
from tests.tasks.events.test_settle import settle

pytestmark = pytest.mark.slow


@pytest.fixture
def corrected(steady):
    """A settled event of 36 kWh that only the corrections show. The oldest file has been removed."""
    usual = steady.kwh.copy()
    steady.tell(IDS, 16, 19)
    steady.send_readings("archive", usual.loc[: at(-100)])
    steady.send_readings("readings", usual.loc[at(-99) :])
    steady.send_readings("corrections", steady.kwh.loc[at(16) : at(26)])
    steady.send_weather("north", "north", steady.temp_f + 9 * (steady.temp_f.index.date == DATE))
    steady.send_weather("amended", "north", steady.temp_f.loc[at(0) : at(23)])
    for order, name in enumerate(["meter/readings", "weather/north", "meter/corrections", "weather/amended"]):
        os.utime(steady.folder / f"{name}.parquet", (1e9 + 1000 * order,) * 2)
    assert steady.daily_run().total.delivered_kwh == near(36)
    (steady.folder / "meter/archive.parquet").unlink()
    return steady


def copied(fleet, folder):
    """Without file times, and in the order of the names, so that the corrections come out the older."""
    shutil.copytree(fleet.folder, folder, copy_function=shutil.copyfile)
    for order, path in enumerate(sorted(folder.glob("*/*.parquet"))):
        os.utime(path, (2e9 + order,) * 2)
    return SteadyFleet(folder)


def as_an_earlier_release_left_it(fleet):
    (fleet.store / "history/inputs.json").unlink()


def deeper(fleet):
    (fleet.folder / "data").mkdir()
    fleet.store.rename(fleet.folder / "data/store")
    fleet.edit('"store"', '"data/store"')


def renamed(fleet):
    (fleet.folder / "meter/readings.parquet").rename(fleet.folder / "meter/z.parquet")


def saved_again(fleet):
    path = fleet.folder / "meter/readings.parquet"
    pd.read_parquet(path).to_parquet(path, compression="gzip")


@pytest.mark.parametrize("earlier", [False, True])
@pytest.mark.parametrize("change", [lambda _: None, deeper, renamed, saved_again])
def test_a_copy_without_file_times_keeps_its_history_and_its_corrections(
    corrected, tmp_path, change, earlier
):
    before = corrected.season().total
    if earlier:
        as_an_earlier_release_left_it(corrected)
    copy = copied(corrected, tmp_path / "copy")
    change(copy)
    assert copy.due() == []
    assert gather_inputs(copy.settings, DATE).files_read == 0
    assert copy.settle().events[0].total == before


def test_a_copy_is_not_read_again(corrected, tmp_path):
    assert gather_inputs(copied(corrected, tmp_path / "copy").settings, DATE).files_read == 0


@pytest.mark.parametrize("original_stays", [False, True])
def test_a_project_that_moves_away_from_its_store_keeps_its_history(corrected, tmp_path, original_stays):
    corrected.store.rename(tmp_path / "store")
    corrected.edit('"store"', f'"{tmp_path / "store"}"')
    assert corrected.due() == []
    copy = copied(corrected, tmp_path / "copy")
    if not original_stays:
        shutil.rmtree(corrected.folder)
    assert copy.due() == []


def test_another_project_that_shares_the_store_has_a_history_of_its_own(corrected, tmp_path, caplog):
    other = SteadyFleet.made(tmp_path / "other")
    other.edit('"store"', f'"{corrected.store}"')
    other.send_readings("own", other.kwh + 1)
    assert [source.name for source in gather_inputs(other.settings, DATE).meter_log] == [
        "readings.parquet",
        "own.parquet",
    ]
    assert "inputs.meter has changed" in caplog.text
    assert corrected.due() == []


def test_files_keep_their_rank_in_a_new_history_too(corrected):
    corrected.send_readings("archive", corrected.kwh.loc[: at(-100)])
    copied(corrected, corrected.folder.parent / "upload")
    corrected.edit('meter = "meter"', 'meter = "../upload/meter/*.parquet"')
    assert corrected.daily_run().total.delivered_kwh == near(36)


def test_a_correction_that_a_fresh_store_finds_overridden_in_a_copy_draws_a_warning(corrected, tmp_path):
    corrected.send_readings("archive", corrected.kwh.loc[: at(-100)])
    copy = copied(corrected, tmp_path / "copy")
    shutil.rmtree(copy.store)
    (warning,) = gather_inputs(copy.settings, at(100).date()).warnings()
    assert warning.startswith("readings.parquet overrides corrections.parquet")
    assert copy.settle().events[0].warnings == copy.season().warnings == [warning]
    for name in ("meter/corrections", "weather/amended"):
        os.utime(shutil.copy(copy.folder / f"{name}.parquet", copy.folder / f"{name}-2.parquet"), (3e9, 3e9))
    season = copy.daily_run()
    assert (season.total.delivered_kwh, season.warnings) == (near(36), [])


def test_a_copy_that_an_earlier_release_read_anew_gets_its_ranks_back(corrected, tmp_path, monkeypatch):
    as_an_earlier_release_left_it(corrected)
    copy = copied(corrected, tmp_path / "copy")
    with monkeypatch.context() as patch:
        patch.setattr("tasks.store.history.log.same_readings", lambda *_: False)
        assert copy.daily_run().total.delivered_kwh != near(36)
    as_an_earlier_release_left_it(copy)
    assert copy.daily_run().total.delivered_kwh == near(36)
    prune_store(Store(str(copy.store)), older_than_hours=0, dry_run=False)
    assert copy.due() == []


def test_a_file_that_is_archived_and_comes_back_in_a_subfolder_keeps_its_rank(corrected, tmp_path):
    shutil.move(corrected.folder / "meter/readings.parquet", tmp_path)
    assert corrected.due() == []
    (corrected.folder / "meter/2025").mkdir()
    shutil.copy(tmp_path / "readings.parquet", corrected.folder / "meter/2025")
    assert corrected.due() == []


def test_of_two_files_with_one_date_the_winner_stays_when_the_other_is_renamed(steady):
    usual = steady.kwh.copy()
    steady.tell(IDS, 16, 19)
    steady.send_readings("readings", usual)
    steady.send_readings("update", steady.kwh.loc[at(16) : at(26)])
    for path in (steady.folder / "meter").iterdir():
        os.utime(path, (1e9, 1e9))
    assert steady.daily_run().total.delivered_kwh == near(36)
    renamed(steady)
    assert steady.due() == []


def test_the_lost_log_entry_of_a_removed_file_is_found_until_it_is_pruned(corrected):
    store = Store(str(corrected.store))
    corrected.due()
    (entry,) = (f"history/log/{own.id}.json" for own in read_log(store) if own.name == "archive.parquet")
    store.delete([entry])
    (problem,) = verify_store(store.url).problems
    assert problem.startswith(f"{store.locate(entry)} is missing")
    prune_store(store, older_than_hours=0, dry_run=False)
    assert verify_store(store.url).ok


def test_an_earlier_releases_runs_tell_the_stations_of_homes_that_had_left(steady):
    steady.tell(IDS, 16, 19)
    publish_day(plan_day(steady, DATE))
    (steady.store / "history/premises.parquet").unlink()
    steady.list_homes(IDS[3:])
    assert steady.daily_run().total.delivered_kwh == near(36)


@pytest.mark.parametrize(
    "draft", ["update.csv.filepart", "update.csv.PARTIAL", "update.csv.3fA9c01B", "tmp4x7.csv"]
)
def test_a_half_written_file_gives_way_to_the_finished_one(steady, draft):
    usual = steady.kwh.copy()
    steady.tell(IDS, 16, 19)
    steady.send_readings("readings", usual)
    os.utime(steady.folder / "meter/readings.parquet", (1e9, 1e9))
    rows = steady.kwh.loc[at(16) : at(18)].rename_axis(index="timestamp", columns="premise_id").stack()
    text = (10 + rows).round(2).reset_index(name="kwh").to_csv(index=False)
    (steady.folder / "meter" / draft).write_text(text[: text.rindex(",") + 2])
    steady.due()
    (steady.folder / "meter" / draft).unlink()
    (steady.folder / "meter/update.csv").write_text(text)
    os.utime(steady.folder / "meter/update.csv", (1.1e9, 1.1e9))
    assert steady.daily_run().total.delivered_kwh == near(36 - 360)


def test_a_half_written_file_that_an_earlier_release_read_gives_way_too(corrected, monkeypatch):
    corrected.send_readings("update", corrected.kwh.loc[at(16) : at(18)] + 1)
    (corrected.folder / "meter/update.parquet").rename(corrected.folder / "meter/update.parquet.filepart")
    with monkeypatch.context() as patch:
        patch.setattr("tasks.store.listing.is_unfinished", lambda name: False)
        assert gather_inputs(corrected.settings, DATE).files_read == 1
    assert corrected.daily_run().total.delivered_kwh == near(36)


def test_settings_with_another_time_zone_cannot_use_the_store(corrected):
    before = corrected.snapshot()
    corrected.edit("America/Chicago", "Europe/London")
    for command in (corrected.settle, corrected.due, corrected.season):
        with pytest.raises(InputError, match='Set timezone = "America/Chicago"'):
            command()
    assert corrected.snapshot() == before
    corrected.edit("Europe/London", "US/Central")
    assert corrected.daily_run().total.delivered_kwh == near(36)


def test_a_call_fixes_the_zone_and_a_run_of_another_zone_cannot_be_called(called):
    called.edit("America/Los_Angeles", "America/Denver")
    with pytest.raises(InputError, match="has events in the time zone America/Los_Angeles"):
        gather_inputs(called.settings, DAY)
    cancel_day(called.settings, EVENT_DAY)
    with pytest.raises(InputError, match="planned in the time zone America/Los_Angeles"):
        call_day(called.settings, EVENT_DAY)


def test_the_loss_of_the_ledgers_last_entry_is_named_and_its_copy_mends_it(called):
    (called.store / "ledger/000001.json").unlink()
    for command in (
        lambda: publish_season(called.settings, None),
        lambda: gather_inputs(called.settings, DAY),
    ):
        with pytest.raises(DamagedError, match=r"ledger/000001\.json is missing. Copy ledger-copies/000001"):
            command()
    shutil.copy(called.store / "ledger-copies/000001.json", called.store / "ledger")
    assert [event.date for event in publish_season(called.settings, None).events] == [EVENT_DAY]


def test_a_ledger_without_copies_gets_them_and_until_then_its_settlements_show_a_loss(called):
    shutil.rmtree(called.store / "ledger-copies")
    settle(called)
    assert (called.store / "ledger-copies/000001.json").exists()
    for folder in ("ledger", "ledger-copies"):
        shutil.rmtree(called.store / folder)
    pointer = called.store / f"settled/{EVENT_DAY}.json"
    now = json.loads(pointer.read_text())
    for form in (now, {"format": 1, "settlement_id": now["settlement_id"], "fingerprint": "0"}):
        pointer.write_text(json.dumps(form))
        with pytest.raises(DamagedError, match=f"{EVENT_DAY} was settled as a call"):
            publish_season(called.settings, None)
