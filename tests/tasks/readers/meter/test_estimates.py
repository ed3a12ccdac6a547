"""The meter's own quality flags, from the file to the hours that the history gives back."""

import numpy as np
import pandas as pd

from tasks.readers import MeterFormat
from tasks.readers.meter.file import read_meter
from tasks.store.history.packing import by_window, merged
from tasks.store.history.packs import WINDOW_SECONDS, ranks
from tasks.store.history.series import SERIES, Layer, quarter_hour_checksums, to_flagged_hours
from tests.tasks.readers.files import CHICAGO, ramp, save
from tests.tasks.readers.meter.test_portals import FIRST, KWH, channel, day, feed, nem12

MARKET_MIDNIGHT = int(pd.Timestamp("2023-01-14 14:00Z").timestamp())
HALVES = ramp(48)
MEASURED = nem12(channel("E1", "kWh", 30), day(HALVES))
MIXED = nem12(channel("E1", "kWh", 30), day(HALVES, "V"), "400,1,9,A,,", "400,10,14,S14,,", "400,15,48,A,,")


def series(folder, text, name="meter.csv"):
    tables = []
    read_meter(save(folder, text, name), CHICAGO, MeterFormat(), tables.append)
    (table,) = tables
    return table


def hours(*tables, start=MARKET_MIDNIGHT):
    _, (kwh,), (estimated,) = to_flagged_hours([Layer(table, 0, 2**40) for table in tables], start, 24)
    return kwh, np.flatnonzero(estimated).tolist()


def test_an_hour_with_any_estimate_is_flagged_and_keeps_its_value(tmp_path):
    kwh, estimated = hours(series(tmp_path, MIXED))
    np.testing.assert_array_equal(kwh, HALVES.reshape(24, 2).sum(axis=1))
    assert estimated == [4, 5, 6]


def test_an_estimate_in_any_channel_flags_the_premise(tmp_path):
    for suffix in ("E2", "B1"):
        text = nem12(channel("E1", "kWh", 30), day(HALVES), channel(suffix, "kWh", 60), day(KWH, "E52"))
        assert hours(series(tmp_path, text))[1] == list(range(24))


def test_the_later_file_decides_whether_a_reading_is_an_estimate(tmp_path):
    mixed, measured = series(tmp_path, MIXED), series(tmp_path, MEASURED)
    assert hours(mixed, measured)[1] == []
    assert hours(measured, mixed)[1] == [4, 5, 6]
    assert quarter_hour_checksums(mixed)[1].sum() != quarter_hour_checksums(measured)[1].sum()


def test_a_pack_keeps_equal_values_apart_if_only_one_is_an_estimate(tmp_path):
    window = MARKET_MIDNIGHT // WINDOW_SECONDS
    sources = {"mixed": series(tmp_path, MIXED), "measured": series(tmp_path, MEASURED)}
    pack = merged([part for name, table in sources.items() for _, part in by_window(table, name, window)])
    for name, table in sources.items():
        assert hours(pack.filter(ranks(pack, {name: 0}) == 0).select(SERIES.names))[1] == hours(table)[1]


def test_green_button_qualities(tmp_path):
    text, tag = feed(("10001", 0, {}, 3600, (KWH * 1000).round())), "<e:IntervalReading>"
    first, *readings = text.split(tag)
    for hour, quality in {2: 8, 3: 17, 20: 9}.items():  # 17 is "validated"
        readings[hour] = (
            f"<e:ReadingQuality><e:quality>{quality}</e:quality></e:ReadingQuality>{readings[hour]}"
        )
    table = series(tmp_path, tag.join([first, *readings]), "feed.xml")
    kwh, estimated = hours(table, start=int(pd.Timestamp(FIRST).timestamp()))
    np.testing.assert_allclose(kwh, KWH)
    assert estimated == [2, 20]
