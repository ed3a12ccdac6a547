"""Series tables: how a file becomes them, and how they merge into hours."""

import tempfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tasks.errors import InputError
from tasks.readers import MeterFormat, read_meter
from tasks.readers.meter import spool
from tasks.readers.tables import text
from tasks.store.history.series import SERIES, Layer, premise_key, quarter_hour_checksums, to_hourly
from tests.tasks.readers.files import CHICAGO, ramp, save, stamps, table

START = int(pd.Timestamp("2023-07-14 05:00Z").timestamp())
QUARTERS = stamps("2023-07-14", 96, 15)
NAN = np.nan


@pytest.fixture
def series(tmp_path):
    def read(content):
        tables = []
        read_meter(save(tmp_path, content), CHICAGO, MeterFormat(), tables.append)
        return tables

    return read


@pytest.fixture
def merged(series):
    """The first three hours of files of one premise, read in order."""

    def merge(*files, header="time,kwh"):
        layers = [Layer(pa.concat_tables(series(table(header, rows))), 0, 2**40) for rows in files]
        return to_hourly(layers, START, 3)[1][0]

    return merge


def test_keys_are_stable():
    assert [premise_key(name) for name in ("", "00417")] == [309448485, 3602253758]


DAY = [(quarter, 1) for quarter in QUARTERS]


@pytest.mark.parametrize(
    ("files", "hours"),
    [
        ([DAY, [(QUARTERS[4], 3)]], [4, 6, 4]),
        ([[(QUARTERS[4], 3)], DAY], [4, 4, 4]),
        ([DAY, [(QUARTERS[n], 2) for n in (0, 4, 8)]], [5, 5, 5]),
        ([DAY, [(QUARTERS[0], ""), (QUARTERS[1], 2)]], [5, 4, 4]),
        ([DAY[:6], DAY[6:]], [4, 4, 4]),
        ([DAY[:6]], [4, NAN, NAN]),
        ([DAY[:1]], [NAN, NAN, NAN]),
        ([[row] for row in DAY[:9]], [4, 4, NAN]),
        ([[row] for row in DAY[:12:4]], [1, 1, 1]),
        ([DAY, DAY[::4]], [1, 1, 1]),
        ([DAY[::4], DAY[6:]], [1, NAN, 4]),
    ],
    ids=[
        "one quarter corrected",
        "a correction replaced in turn",
        "corrections an hour apart are not hourly readings",
        "a blank replaces nothing",
        "an hour finished by the next file",
        "an hour not finished",
        "one reading has no step",
        "a file a quarter",
        "a file an hour",
        "quarters replaced by hours",
        "an hour partly replaced by quarters",
    ],
)
def test_later_files(merged, files, hours):
    np.testing.assert_array_equal(merged(*files), hours)


def test_export_in_a_file_of_its_own(merged):
    imports, exports = (
        [(at, flow, kwh) for at in QUARTERS] for flow, kwh in (("import", 1), ("export", 0.25))
    )
    np.testing.assert_array_equal(merged(imports, exports[4:], header="time,channel,kwh"), [4, 3, 3])


RUNS = st.lists(
    st.tuples(
        st.sampled_from("ab"),
        st.sampled_from(["import", "import", "export"]),
        st.sampled_from([5, 15, 30, 60]),
        st.integers(-4, 8),
        st.lists(st.one_of(st.integers(0, 9).map(float), st.just(NAN)), max_size=14),
    ),
    max_size=4,
    unique_by=lambda run: run[:2],
)


def as_table(runs):
    rows = [
        (premise_key(name), name, channel, START + 60 * minutes * first, minutes, True, kwh)
        for name, channel, minutes, first, kwh in runs
    ]
    return pa.Table.from_pylist([dict(zip(SERIES.names, row, strict=True)) for row in rows], SERIES)


def slow_hourly(layers, name, hours):
    """One reading at a time: each removes those that it overlaps."""
    kept, export_span = {"import": [], "export": []}, []
    for layer in layers:
        for run in (run for run in layer.table.to_pylist() if run["premise_id"] == name):
            for place, kwh in enumerate(run["kwh"]):
                start = run["start"] + 60 * run["minutes"] * place
                end = start + 60 * run["minutes"]
                if layer.start <= start < layer.end:
                    export_span += [start, end] * (run["channel"] == "export")
                    if kwh == kwh:
                        others = [r for r in kept[run["channel"]] if r[1] <= start or r[0] >= end]
                        kept[run["channel"]] = [*others, (start, end, kwh)]

    def total(channel, hour):
        within = [reading for reading in kept[channel] if hour <= reading[0] < hour + 3600]
        return sum(r[2] for r in within) if sum(r[1] - r[0] for r in within) == 3600 else NAN

    def exported(hour):
        exists = export_span and min(export_span) < hour + 3600 and hour < max(export_span)
        return total("export", hour) if exists else 0

    return [total("import", hour) - exported(hour) for hour in range(START, START + 3600 * hours, 3600)]


@given(st.lists(st.tuples(RUNS, st.integers(-90, 60), st.integers(60, 600)), min_size=1, max_size=4))
def test_merging_agrees_with_a_slow_twin(drawn):
    layers = [Layer(as_table(runs), START + 60 * low, START + 60 * high) for runs, low, high in drawn]
    ids, kwh = to_hourly(layers, START, 4)
    assert ids == sorted({run[0] for runs, _, _ in drawn for run in runs})
    for name, own in zip(ids, kwh, strict=True):
        np.testing.assert_allclose(own, slow_hourly(layers, name, 4), atol=1e-9)


def checksums(*tables):
    sums = {}
    for times, values in map(quarter_hour_checksums, tables):
        for time, value in zip(times.tolist(), values.tolist(), strict=True):
            sums[time] = (sums.get(time, 0) + value) % 2**64
    return sums


def test_checksums_add_up_and_show_each_change():
    a, b = ("a", "import", 15, 0, [1, 2, 3]), ("b", "import", 15, 0, [4, 5, 6])
    whole = checksums(as_table([a, b]))
    assert list(whole) == [START, START + 900, START + 1800]
    pieces = [("a", "import", 15, 0, [1, NAN, NAN]), b], [("a", "import", 15, 1, [2, 3])]
    assert checksums(*map(as_table, pieces)) == whole
    swapped = checksums(as_table([(*a[:4], [1, 5, 3]), (*b[:4], [4, 2, 6])]))
    assert [swapped[time] == whole[time] for time in whole] == [True, False, True]
    assert checksums(as_table([("a", "export", *a[2:]), b]))[START] != whole[START]


@pytest.mark.parametrize("by_time", [False, True])
def test_a_file_that_spills_to_disk_reads_the_same(series, monkeypatch, tmp_path, by_time):
    kwh = np.random.default_rng(0).uniform(0, 2, (40, 100)).round(3)
    labels = [*stamps("2023-11-05", 99, 15, "%m/%d/%Y %H:%M"), "11/13/2023 00:00"]
    places = sorted(np.ndindex(kwh.shape), key=lambda place: place[by_time])
    content = table("premise,time,kwh", [(f'"home\n{n}"', labels[at], kwh[n, at]) for n, at in places])
    (whole,) = series(content)
    monkeypatch.setattr(text, "BLOCK_BYTES", 20_000)
    monkeypatch.setattr(spool, "CHUNK_READINGS", 700)
    monkeypatch.setattr(spool, "_MEMORY_BYTES", 20_000)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    tables = series(content)
    assert len(tables) > 4
    assert pa.concat_tables(tables).equals(whole)
    assert sum(len(set(part["premise_id"].to_pylist())) for part in tables) == 40
    assert whole["key"].to_pylist() == sorted(map(premise_key, whole["premise_id"].to_pylist()))
    with pytest.raises(InputError, match="row 4002"):
        series(content + "x,11/13/2023 00:00,lots\n")
    assert [path.name for path in tmp_path.iterdir()] == ["meter.csv"]


def test_a_far_off_date_is_a_run_of_its_own(series):
    (found,) = series(table("time,kwh", [*zip(QUARTERS, ramp(96), strict=True), ("2099-01-01 00:00", 1)]))
    assert [len(run) for run in found["kwh"]] == [96, 1]
