"""The stored history against a plain table of the readings that should count."""

import os

import numpy as np
import pandas as pd
import pytest

from tasks.days import Span
from tasks.errors import InputError
from tasks.inputs.meter import read_meter_files
from tasks.settings import Settings
from tasks.store import Store
from tasks.store.history.log import staging
from tasks.store.history.meter import read_hours
from tasks.store.prune import prune_store

START = pd.Timestamp("2025-07-01", tz="UTC")
WEEK = Span(int(START.timestamp()), int(START.timestamp()) + 7 * 86400)


@pytest.fixture
def save(tmp_path):
    def save(name, ids, days, kwh, step="h"):
        stamps = pd.date_range(
            START + pd.Timedelta(days=days[0]), START + pd.Timedelta(days=days[1]), freq=step
        )[:-1]
        frame = pd.MultiIndex.from_product([ids, stamps], names=["premise_id", "timestamp"]).to_frame()
        (tmp_path / name).parent.mkdir(exist_ok=True)
        frame.assign(kwh=kwh).to_parquet(tmp_path / name, index=False)

    return save


@pytest.fixture
def prints():
    """The fingerprint of the first three days after each ingest."""
    return []


@pytest.fixture
def ingest(tmp_path, prints):
    def ingest(meter="feed", timezone="UTC", **inputs):
        values = {
            "timezone": timezone,
            "goal": {"kwh": 1},
            "inputs": {"meter": meter, "weather": "w"} | inputs,
        }
        settings = Settings.model_validate(values, context=tmp_path)
        store = Store(settings.store)
        with staging(store) as staged:
            history = read_meter_files(settings, WEEK, staged)
            prints.append(history.fingerprint(Span(WEEK.start, WEEK.start + 3 * 86400), staged))
            staged.commit()
        shards = [read_hours(store, shard, WEEK) for shard in history.shards()]
        return history, pd.concat([pd.DataFrame(kwh, ids) for ids, kwh in shards]).sort_index()

    return ingest


def by_day(hours, premise):
    return hours.loc[premise].to_numpy()[::24]


def test_shards_hold_every_premise_once(save, ingest):
    ids = [f"{number:05d}" for number in range(9000)]
    kwh = np.random.default_rng(0).random((9000, 24)).round(3)
    save("feed/a.parquet", ids, (0, 1), kwh.ravel())
    history, hours = ingest()
    assert len(history.stretches[0].source.contents.parts) > 1
    assert list(hours.index) == ids
    assert history.size == pytest.approx(9000, rel=0.25)
    np.testing.assert_array_equal(hours.iloc[:, :24], kwh)


def test_a_changed_file_replaces_its_earlier_version_only_where_it_reaches(save, ingest):
    save("feed/a.parquet", ["p", "mistake"], (0, 6), 1.0)
    ingest()
    save("feed/a.parquet", ["p", "meant"], (2, 4), 2.0)
    _, hours = ingest()
    np.testing.assert_array_equal(by_day(hours, "p"), [1, 1, 2, 2, 1, 1, np.nan])
    np.testing.assert_array_equal(by_day(hours, "mistake"), [1, 1, np.nan, np.nan, 1, 1, np.nan])
    _, hours = ingest(keep_removed=False)
    np.testing.assert_array_equal(by_day(hours, "p"), [np.nan, np.nan, 2, 2, np.nan, np.nan, np.nan])


def test_a_file_exported_again_from_the_same_start_replaces_it_whole(save, ingest):
    save("feed/a.parquet", ["p"], (0, 6), 1.0)
    ingest()
    save("feed/a.parquet", ["p"], (0, 2), 2.0)
    np.testing.assert_array_equal(by_day(ingest()[1], "p")[:3], [2, 2, np.nan])


def test_late_readings_in_a_rolling_export_withdraw_nothing(save, ingest, tmp_path):
    def export(days, late):
        save("feed/a.parquet", ["p", "q", "r"], days, 1.0)
        save("late.parquet", late, (0, 1), 2.0)
        both = pd.concat(pd.read_parquet(tmp_path / name) for name in ("feed/a.parquet", "late.parquet"))
        both.drop_duplicates(["premise_id", "timestamp"], keep="last").to_parquet(tmp_path / "feed/a.parquet")
        return ingest()

    export((0, 4), ["dead"])
    export((4, 5), ["dead"])
    export((5, 6), ["p", "q", "r"])
    history, hours = export((6, 7), ["dead"])
    np.testing.assert_array_equal(by_day(hours, "q"), [2, 1, 1, 1, 1, 1, 1])
    assert history.size == 4


def test_pruning_never_changes_the_history(save, ingest, tmp_path):
    rng = np.random.default_rng(0)
    for version in range(25):
        first = int(rng.integers(3))
        save(
            "feed/a.parquet",
            ["p", "q"][: rng.integers(1, 3)],
            (first, int(rng.integers(first + 1, 8))),
            version,
        )
        before = ingest()[1]
        prune_store(Store(str(tmp_path / "store")), older_than_hours=0, dry_run=False)
        pd.testing.assert_frame_equal(ingest()[1].dropna(how="all"), before.dropna(how="all"))
    assert len(list(tmp_path.glob("store/history/data/*"))) < 10


def test_prune_leaves_alone_what_is_not_setbacks(save, ingest, tmp_path):
    store = Store(str(tmp_path / "store"))
    theirs = ["models/xgb/v1/model.bin", "runs/exp1/logs/a.txt", "history/data/2019/meter.csv"]
    for key in theirs:
        store.write(key, b"mine")
    with pytest.raises(InputError, match="not a setback store"):
        prune_store(store, older_than_hours=0, dry_run=False)
    store.mark()
    prune_store(store, older_than_hours=0, dry_run=False)
    assert store.read_many(theirs) == [b"mine"] * 3


def test_folders_are_read_through_links_and_without_their_litter(save, ingest, tmp_path):
    for name, premise in {
        "feed/a": "p",
        "feed/_temporary/b": "litter",
        "feed/.c": "litter",
        "far/d": "q",
    }.items():
        save(f"{name}.parquet", [premise], (0, 1), 1.0)
    assert list(ingest("feed/**/*.parquet")[1].index) == ["p"]
    (tmp_path / "feed/link").symlink_to(tmp_path / "far")
    assert list(ingest()[1].index) == ["p", "q"]


def test_the_newer_of_two_files_wins_whatever_their_names(save, ingest):
    save("feed/z.parquet", ["p"], (0, 7), 1.0, step="15min")
    ingest()
    save("feed/a.parquet", ["p"], (1, 1 + 1 / 48), 2.0, step="15min")  # the first two quarters of an hour
    assert list(by_day(ingest()[1], "p")[:3]) == [4, 6, 4]


def test_another_setting_has_a_history_of_its_own(save, ingest):
    save("feed/a.parquet", ["p"], (0, 7), 1.0)
    save("other/a.parquet", ["q"], (0, 7), 1.0)
    assert [list(ingest(meter)[1].index) for meter in ("feed", "other", "feed")] == [["p"], ["q"], ["p"]]


def test_the_fingerprint_follows_the_readings_within_its_span_alone(save, ingest, prints):
    for days, kwh in (((0, 4), 1.0), ((0, 7), 1.0), ((2, 7), 1.0), ((0, 7), 1.5)):
        save("feed/a.parquet", ["p"], days, kwh)
        ingest()
    assert prints[0] == prints[1] == prints[2] != prints[3]


def test_the_fingerprint_follows_the_order_of_files_that_overlap(save, ingest, prints, tmp_path):
    save("feed/a.parquet", ["p"], (0, 3), 1.0)
    save("feed/b.parquet", ["p"], (0, 3), 2.0)
    first = by_day(ingest()[1], "p")[0]
    os.utime(tmp_path / "feed/b.parquet", (0, 0))
    assert (first, by_day(ingest()[1], "p")[0]) == (2, 1)
    assert prints[0] != prints[1]


def test_prune_spares_old_history_that_was_only_just_replaced(save, ingest, tmp_path):
    def age():
        for path in (tmp_path / "store").rglob("*"):
            os.utime(path, (0, 0))

    store = Store(str(tmp_path / "store"))
    save("feed/a.parquet", ["p"], (0, 3), 1.0)
    running, _ = ingest()
    age()
    save("feed/a.parquet", ["p"], (0, 3), 2.0)
    ingest()
    assert prune_store(store, older_than_hours=1, dry_run=False).history == []
    assert np.nansum([np.nansum(read_hours(store, shard, WEEK)[1]) for shard in running.shards()]) == 72
    age()
    assert len(prune_store(store, older_than_hours=1, dry_run=False).history) == 1
