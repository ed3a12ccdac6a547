"""The stored history against a plain table of the readings that should count."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest

from tasks.days import Span
from tasks.errors import InputError
from tasks.inputs.day import gather_inputs
from tasks.inputs.meter import read_meter_files
from tasks.settings import Settings
from tasks.store import Store
from tasks.store.history.checksums import Checksums
from tasks.store.history.log import read_log, staging
from tasks.store.prune import prune_store
from tests.fleets import CUTOFF, DAY
from tests.histories import pack_all

pytestmark = pytest.mark.slow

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


@pytest.fixture(params=["loose", "packed"])
def ingest(request, tmp_path, prints):
    """Whatever holds of a history must hold when each file is packed as soon as it has been read."""

    def ingest(meter="feed", timezone="UTC", **inputs):
        values = {
            "timezone": timezone,
            "goal": {"kwh": 1},
            "inputs": {"meter": meter, "weather": "w"} | inputs,
        }
        settings = Settings.model_validate(values, context=tmp_path)
        store = Store(settings.store)
        with staging(store) as staged:
            history = read_meter_files(settings, staged)
            staged.commit()
        if request.param == "packed":
            pack_all(store)
        prints.append(
            Checksums(store, history.stretches).fingerprint(Span(WEEK.start, WEEK.start + 3 * 86400))
        )
        shards = [history.read_hours(shard, WEEK) for shard in history.shards()]
        return history, pd.concat([pd.DataFrame(kwh, ids) for ids, kwh in shards]).sort_index()

    return ingest


def by_day(hours, premise):
    return hours.loc[premise].to_numpy()[::24]


def test_shards_hold_every_premise_once(save, ingest, monkeypatch):
    monkeypatch.setattr("tasks.store.history.parts._PART_GROUPS", 2)
    ids = [f"{number:05d}" for number in range(9000)]
    kwh = np.random.default_rng(0).random((9000, 24)).round(3)
    save("feed/a.parquet", ids, (0, 1), kwh.ravel())
    history, hours = ingest()
    assert len(history.stretches[0].source.contents.parts) > 1
    assert list(hours.index) == ids
    assert history.size == pytest.approx(9000, rel=0.25)
    np.testing.assert_array_equal(hours.iloc[:, :24], kwh)


def prune(tmp_path):
    return prune_store(Store(str(tmp_path / "store")), older_than_hours=0, dry_run=False).history


def stored_readings(tmp_path):
    return sum(source.contents.readings for source in read_log(Store(str(tmp_path / "store"))))


def test_a_changed_file_replaces_only_the_readings_that_it_repeats(save, ingest):
    save("feed/a.parquet", ["p", "mistake"], (0, 6), 1.0)
    ingest()
    save("feed/a.parquet", ["p", "meant"], (2, 4), 2.0)
    _, hours = ingest()
    np.testing.assert_array_equal(by_day(hours, "p"), [1, 1, 2, 2, 1, 1, np.nan])
    np.testing.assert_array_equal(by_day(hours, "mistake"), [1, 1, 1, 1, 1, 1, np.nan])
    _, hours = ingest(keep_removed=False)
    assert list(hours.index) == ["meant", "p"]
    np.testing.assert_array_equal(by_day(hours, "p"), [np.nan, np.nan, 2, 2, np.nan, np.nan, np.nan])


@pytest.mark.parametrize(
    ("cut", "lost"),
    [
        ("premise_id <= 'home-000003'", "21 premise(s), such as home-000004"),
        ("timestamp < '2025-08-01 00:00Z'", "from 2025-08-01 to 2025-08-2"),
        ("timestamp.dt.day != 10 or premise_id != 'home-000003'", "1 premise(s), such as home-000003"),
    ],
    ids=["homes", "the end", "a hole"],
)
def test_a_meter_file_that_shrinks_loses_nothing_and_warns_until_it_is_whole(fleet, cut, lost):
    def gather():
        inputs = gather_inputs(fleet.settings, DAY)
        shards = [inputs.history.read_hours(shard, inputs.day.readings) for shard in inputs.history.shards()]
        return inputs, pd.concat([pd.DataFrame(kwh, ids) for ids, kwh in shards])

    meter = fleet.read("meter")
    _, whole = gather()
    for _ in range(2):
        fleet.write("meter", meter.query(cut))
        gather()
        prune(fleet.folder)
        inputs, hours = gather()
        pd.testing.assert_frame_equal(hours, whole)
        (warning,) = inputs.lost_reading_warnings
        assert lost in warning
    fleet.write("meter", meter)
    inputs, hours = gather()
    pd.testing.assert_frame_equal(hours, whole)
    assert (inputs.lost_reading_warnings, inputs.retained_sources) == ([], ())


@pytest.mark.parametrize(
    "cut", ["station_id == 'valley'", "timestamp >= '2025-08-01 00:00Z'", "timestamp.dt.day != 10"]
)
def test_a_weather_file_that_shrinks_loses_nothing(fleet, cut):
    whole = gather_inputs(fleet.settings, DAY).weather.current
    fleet.write("weather", fleet.read("weather").query(cut))
    gather_inputs(fleet.settings, DAY)
    prune(fleet.folder)
    inputs = gather_inputs(fleet.settings, DAY)
    assert inputs.weather.current.fingerprint() == whole.fingerprint()
    assert [warning.partition(":")[0] for warning in inputs.lost_reading_warnings] == ["weather.parquet"]


def test_weather_at_a_longer_step_is_not_interleaved_with_its_earlier_version(fleet):
    gather_inputs(fleet.settings, DAY)
    fleet.write("weather", fleet.read("weather").query("timestamp.dt.hour % 3 == 0").assign(temp_f=75.0))
    fleet.edit("[effort]", '[screening]\noverrule = [{ check = "stuck" }]\n[effort]')
    inputs = gather_inputs(fleet.settings, DAY)
    assert set(inputs.weather.current.at("valley", inputs.day.span)[:-3]) == {75}


def test_a_rolling_export_warns_only_when_it_is_cut_short(fleet):
    meter = fleet.read("meter")
    warned = []
    for back, homes in ((3, 24), (2, 24), (1, 3)):
        end = CUTOFF - pd.Timedelta(days=back)
        window = meter[meter["timestamp"].between(end - pd.Timedelta(days=30), end, "left")]
        fleet.write("meter", window[window["premise_id"] < f"home-{homes:06d}"])
        warned.append(len(gather_inputs(fleet.settings, DAY).lost_reading_warnings))
    assert warned == [0, 0, 1]


def test_net_readings_replace_both_channels_of_an_earlier_version(save, ingest, tmp_path):
    save("feed/a.parquet", ["p"], (0, 2), 3.0)
    taken = pd.read_parquet(tmp_path / "feed/a.parquet")
    both = pd.concat([taken.assign(channel="import"), taken.assign(channel="export", kwh=1.0)])
    both.to_parquet(tmp_path / "feed/a.parquet", index=False)
    ingest()
    save("feed/a.parquet", ["p"], (0, 1), 2.0)
    assert list(by_day(ingest()[1], "p")[:2]) == [2, 2]


def test_what_version_0_1_withdrew_stays_out_but_is_not_pruned(save, ingest, tmp_path):
    store = Store(str(tmp_path / "store"))
    save("feed/a.parquet", ["p", "q"], (0, 3), 1.0)
    ingest()
    save("feed/a.parquet", ["p"], (0, 3), 2.0)
    (first,) = read_log(store)
    ingest()
    *others, second = read_log(store)
    store.delete([f"history/log/{source.id}.json" for source in others if source != first])
    released = second.model_copy(update={"replaces": first.id, "covers": second.contents.bulk})
    entry = released.model_dump_json(exclude={"supersedes", "shrinkage"})
    store.write(f"history/log/{second.id}.json", entry.encode())
    assert list(ingest()[1].index) == ["p"]
    assert list(ingest(timezone="Europe/London")[1].index) == ["p"]
    assert f"history/data/{first.id}" not in prune(tmp_path)
    assert list(ingest()[1].index) == ["p"]
    save("feed/a.parquet", ["p"], (0, 4), 2.0)
    assert list(ingest()[1].index) == ["p", "q"]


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


def test_the_history_is_the_last_reading_of_each_hour_and_pruning_leaves_one_copy(save, ingest, tmp_path):
    rng = np.random.default_rng(0)
    expected = pd.DataFrame(np.nan, ["p", "q", "r"], range(WEEK.hours))
    for version in range(12):
        ids = sorted(rng.choice(expected.index, rng.integers(1, 4), replace=False))
        first = int(rng.integers(5))
        end = int(rng.integers(first + 1, 8))
        kwh = np.where(rng.random((len(ids), 24 * (end - first))) < 0.05, np.nan, version)
        save("feed/a.parquet", ids, (first, end), kwh.ravel())
        expected.update(pd.DataFrame(kwh, ids, range(24 * first, 24 * end)))
        pd.testing.assert_frame_equal(ingest()[1].reindex(expected.index), expected)
        prune(tmp_path)
        assert stored_readings(tmp_path) == expected.notna().sum().sum()
    pd.testing.assert_frame_equal(ingest()[1], expected)


def test_prune_leaves_alone_what_is_not_setbacks(save, ingest, tmp_path):
    store = Store(str(tmp_path / "store"))
    theirs = ["models/xgb/v1/model.bin", "runs/exp1/logs/a.txt", "history/data/2019/meter.csv"]
    for key in theirs:
        store.write(key, b"mine")
    with pytest.raises(InputError, match="not a setback store"):
        prune_store(store, older_than_hours=0, dry_run=False)
    store.mark()
    prune_store(store, older_than_hours=0, dry_run=False)
    assert store.read_all(theirs) == [b"mine"] * 3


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
    shutil.copy(tmp_path / "feed/a.parquet", tmp_path / "feed/again.parquet")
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
    assert np.nansum([np.nansum(running.read_hours(shard, WEEK)[1]) for shard in running.shards()]) == 72
    age()
    assert len(prune_store(store, older_than_hours=1, dry_run=False).history) == 1
