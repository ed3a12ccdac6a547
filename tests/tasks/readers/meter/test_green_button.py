"""Green Button files that leave things out, or bend the standard."""

import re

import pytest

from tasks.errors import InputError
from tests.tasks.readers.files import zipped
from tests.tasks.readers.meter.test_portals import FIRST, KWH, feed

WH = (KWH * 1000).round()
MIDNIGHT = 1688446800
PLAIN = feed(("10001", 0, {}, 3600, WH))


def flows(**streams):
    numbers = {"forward": 1, "reverse": 19, "total": 20}
    return feed(*(("10001", 0, {"flowDirection": numbers[name]}, 3600, wh) for name, wh in streams.items()))


def test_a_total_of_both_directions_never_replaces_the_import(read):
    read(flows(forward=WH + 500, reverse=[500] * 24, total=WH + 1000)).assert_hours(FIRST, KWH)
    read(flows(reverse=[500] * 24, total=WH + 1000)).assert_hours(FIRST, KWH)
    for found in (read(flows(forward=WH, total=WH + 500)), read(flows(total=WH))):
        found.assert_hours(FIRST, KWH)
        assert "of import and export" in found.warnings


def untimed(kind):
    text = re.sub("<e:timePeriod>.*?</e:timePeriod>", "", feed(("10001", 0, kind, 3600, WH[:12])))
    (block,) = re.findall("<e:IntervalBlock>(.*)</e:IntervalBlock>", text)
    opening = "<e:interval><e:duration>43200</e:duration><e:start>{}</e:start></e:interval>"
    blocks = (opening.format(MIDNIGHT + 43200 * n) + block for n in range(2))
    return text.replace(block, "</e:IntervalBlock><e:IntervalBlock>".join(blocks))


def test_readings_without_a_period_follow_on_from_the_start_of_their_block(read):
    read(untimed({"intervalLength": 3600})).assert_hours(FIRST, [*KWH[:12]] * 2)
    with pytest.raises(InputError, match=r"meter_format\.minutes"):
        read(untimed({}))
    read(untimed({}), minutes=60).assert_hours(FIRST, [*KWH[:12]] * 2)


def block(point, service="ELECTRIC", unit="kWH"):
    about = f"<servicePointId>{point}</servicePointId><serviceType>{service}</serviceType>"
    about += f"<unitOfMeasure>{unit}</unitOfMeasure><secondsPerInterval>3600</secondsPerInterval>"
    reading = "<IntervalReading><timePeriod><start>{}</start></timePeriod><value>{}</value></IntervalReading>"
    readings = "".join(reading.format(MIDNIGHT + 3600 * n, kwh) for n, kwh in enumerate(KWH))
    return f"<IntervalBlock><interval>{about}</interval>{readings}</IntervalBlock>"


def test_blocks_that_describe_themselves(read):
    found = read(f"<entry>{block(60001)}{block(60002, unit='Wh')}{block(60003, 'GAS', 'CCF')}</entry>")
    assert found.ids == ["60001", "60002"]
    found.assert_hours(FIRST, KWH, "60001")
    found.assert_hours(FIRST, KWH / 1000, "60002")
    assert "gas" in found.warnings


def test_the_unit_setting_fills_in_but_never_overrules(read):
    text = PLAIN.replace("<e:uom>72</e:uom>", "")
    with pytest.raises(InputError, match=r"meter_format\.unit"):
        read(text)
    read(text, unit="Wh").assert_hours(FIRST, KWH)
    read(PLAIN, unit="kWh").assert_hours(FIRST, KWH)


def with_clock(shift, offset=None, rule="360E2000"):
    """The plain feed with its times moved by `shift` seconds, and perhaps its LocalTimeParameters."""
    text = re.sub(r"(?<=<e:start>)\d+", lambda start: str(int(start[0]) + shift), PLAIN)
    clock = f"<dstStartRule>{rule}</dstStartRule><tzOffset>{offset}</tzOffset>"
    entry = f"<entry><content><LocalTimeParameters>{clock}</LocalTimeParameters></content></entry>"
    return text if offset is None else text.replace("</feed>", entry + "</feed>")


def test_american_summer_time_without_an_offset_shows_a_local_clock(read):
    read(with_clock(-18000, 0)).assert_hours(FIRST, KWH)
    read(with_clock(0, 0)).assert_hours(FIRST, KWH)
    read(with_clock(-18000, 0, "3E0E1000"), zone="Europe/London").assert_hours("2023-07-04 00:00Z", KWH)
    with pytest.raises(InputError, match=r"meter_format\.timezone"):
        read(with_clock(-18000, 0), zone=None)
    read(with_clock(-18000, 0), zone=None, timezone="America/Chicago").assert_hours(FIRST, KWH)


@pytest.mark.parametrize("offset", [None, -21600])
def test_the_timezone_setting_gives_the_clock(read, offset):
    assert "meter_format.timezone" in read(with_clock(-18000, offset)).warnings
    read(with_clock(-18000, offset), timezone="America/Chicago").assert_hours(FIRST, KWH)


def test_the_timezone_setting_spares_a_file_that_shows_true_utc(read):
    found = read(with_clock(0, -21600), timezone="UTC-06:00")
    found.assert_hours(FIRST, KWH)
    assert "was not applied" in found.warnings


@pytest.mark.parametrize(
    "page", ["<html><p>Use<br>by day</p></html>", "<!doctype html><p>Use", "<div>&nbsp;"]
)
def test_a_web_page_beside_the_data_is_skipped(read, page):
    found = read(zipped({"usage.xml": PLAIN, "usage.html": page}), "usage.zip")
    found.assert_hours(FIRST, KWH)
    assert "usage.html is a web page" in found.warnings


def test_a_feed_cut_short_is_not_skipped(read):
    with pytest.raises(InputError, match="not well-formed"):
        read(zipped({"a.xml": PLAIN, "b.xml": PLAIN[:90]}), "usage.zip")
