"""Made-up exports in the layouts of utilities' portals, Green Button and NEM12."""

import numpy as np
import pytest

from tasks.errors import InputError
from tests.tasks.readers.files import ramp, stamps, table, zipped

FIRST = "2023-07-04 05:00Z"
KWH = ramp(24)


def labels(form, shift=0):
    return stamps(f"2023-07-04 {shift:02}:00", 24, form=form)


def pge(kind="Electric usage", unit="kWh", account="0042"):
    rows = zip(labels(f"{kind},%Y-%m-%d,%H:00,%H:59"), KWH, [f"{unit},$0.30"] * 24, strict=True)
    return table(
        f"\ufeff\nName,A B\nAccount Number,{account}\n\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES",
        rows,
    )


def test_pge_zip_with_gas_beside_electricity(read):
    found = read(
        zipped({"electric.csv": pge(), "gas.csv": pge("Natural gas usage", "therms", "9")}), "usage.zip"
    )
    found.assert_hours(FIRST, KWH, "0042")
    assert found.json["premises"] == 1
    assert "gas.csv holds gas" in found.warnings


def test_two_accounts_pasted_together_are_not_merged(read):
    with pytest.raises(InputError, match="another table"):
        read(pge() + pge(account="0043"))


def test_sdge(read):
    above = (
        "Name,A B\nAccount Number,1\nMeter Number,05\nInterval UOM,Minute(s)\nReading Start,7/4/2023 00:00\n"
    )
    header = (
        above + "Total Usage,5.4\nUOM,kWh\nMeter Number,Date,Start Time,Duration,Consumption,Generation,Net"
    )
    for generation, net in (("", KWH), ("1.0000", KWH - 1)):
        rows = zip(labels('"05","%m/%d/%Y","%I:%M %p","60"'), KWH, [f'"{generation}"'] * 24, net, strict=True)
        read(table(header, rows)).assert_hours(FIRST, net, "05")


def test_sce_in_columns(read):
    header = "Energy Usage Information\n\nDetailed Usage\nDate,Energy Consumption time Period Start,"
    header += "Energy Consumption time Period End,Delivered,Received"
    form = '"%m/%d/%Y\u00a0%I:%M%p\u00a0"'
    rows = zip(labels('"%m/%d/%Y "'), labels(form), labels(form, 1), KWH, ['"1.000"'] * 24, strict=True)
    read(table(header, rows)).assert_hours(FIRST, KWH - 1)


def test_sce_in_sections(read):
    spans = [f'"{a}\u00a0to\u00a0{b}"' for a, b in zip(labels("%F %T"), labels("%F %T", 1), strict=True)]
    text = 'Energy Usage Information\n"For location: 1 ELM ST"\n\nMeter Reading Information\n'
    text += '"Type of readings: Electricity"\n\n"Start date: 2023-07-04 00:00:00  for 1 days"\n\n'
    for flow, kwh in (("Delivered", KWH), ("Received", [1] * 24)):
        header = f"Energy  {flow} time period,Usage {flow}(Real energy in kilowatt-hours),Reading quality"
        text += '\n"Data for period starting: 2023-07-04 00:00:00  for 24 hours"\n'
        text += table(header, zip(spans, kwh, ['""'] * 24, strict=True))
    read(text).assert_hours(FIRST, KWH - 1)


def test_smart_meter_texas_with_surplus_generation(read):
    header = "ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,ESTIMATED_ACTUAL,"
    times = list(zip(labels("'1008,%m/%d/%Y,07/05/2023 06:18:33,%H:%M"), labels("%H:%M", 1), strict=True))
    rows = [(*span, kwh, "A", "Consumption") for span, kwh in zip(times, KWH, strict=True)]
    rows += [(*span, 1, "A", "Surplus Generation") for span in times]
    read(table(header + "CONSUMPTION_SURPLUSGENERATION", rows)).assert_hours(FIRST, KWH - 1, "1008")


def feed(*streams):
    """Green Button XML. A stream is (usage point, service kind, ReadingType fields, seconds, values)."""

    def entry(address, content, related=""):
        links = f'<link rel="self" href="{address}"/><link rel="related" href="{related}"/>'
        return f"<entry>{links}<content>{content}</content></entry>"

    def tags(**fields):
        return "".join(f"<e:{name}>{value}</e:{name}>" for name, value in fields.items())

    entries = {}
    for number, (point, service, kind, seconds, values) in enumerate(streams):
        reading = f"/UsagePoint/{point}/MeterReading/{number}"
        block = "".join(
            tags(
                IntervalReading=tags(
                    timePeriod=tags(duration=seconds, start=1688446800 + n * seconds), value=v
                )
            )
            for n, v in enumerate(values)
        )
        entries[f"block {number}"] = entry(f"{reading}/IntervalBlock/1", tags(IntervalBlock=block))
        entries[point] = entry(
            f"/UsagePoint/{point}", tags(UsagePoint=tags(ServiceCategory=tags(kind=service)))
        )
        entries[reading] = entry(reading, tags(MeterReading=""), f"/ReadingType/{number}")
        entries[number] = entry(f"/ReadingType/{number}", tags(ReadingType=tags(**{"uom": 72} | kind)))
    return f'<?xml version="1.0"?><feed xmlns:e="http://naesb.org/espi">{"".join(entries.values())}</feed>'


def test_green_button_streams_are_matched_by_their_links(read):
    wh = (KWH * 1000).round()
    text = feed(
        ("10001", 0, {"flowDirection": 19, "powerOfTenMultiplier": 3}, 3600, [1] * 24),
        ("10001", 0, {"flowDirection": 1, "powerOfTenMultiplier": -3}, 3600, wh * 1000),
        ("10001", 0, {"flowDirection": 4}, 3600, wh - 1000),
        ("10001", 0, {"flowDirection": 1}, 86400, [5400]),
        ("10002", 0, {"uom": 38}, 900, wh.repeat(4)),
        ("10003", 1, {"uom": 169}, 3600, wh),
    )
    found = read(text.encode("utf-16"), "usage.xml", zone=None)
    assert found.ids == ["10001", "10002"]
    found.assert_hours(FIRST, KWH - 1, "10001")
    found.assert_hours(FIRST, KWH, "10002")
    assert "gas" in found.warnings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (feed(("1", 0, {}, 86400, [9000, 8000])), "daily"),
        (feed(("1", 1, {"uom": 169}, 3600, [1])), "gas"),
        (feed(("1", 0, {}, 3600, ["many"])), "not a number"),
        (feed(("1", 0, {}, 3600, [1]))[:-20], "not well-formed"),
        ('<!DOCTYPE f [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><feed>&b;</feed>', "entities"),
        ("<a>" * 100, "nested deeper"),
        ("<!DOCTYPE html><html>Please sign in</html>", "web page"),
    ],
    ids=range(7),
)
def test_green_button_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, "usage.xml")


def nem12(*records):
    return "\n".join(["100,NEM12,202301160000,FROM,TO", *records, "900"])


def channel(suffix, unit, minutes):
    return f"200,NMI0000001,E1E2B1,1,{suffix},N1,M1,{unit},{minutes},"


def day(values, quality="A"):
    return f"300,20230115,{','.join(map(str, values))},{quality},,,2.02301E+13,"


def test_nem12_is_on_market_time_and_its_channels_combine(read):
    text = nem12(
        *[channel("E1", "kWh", 30), day(KWH.repeat(2), "V"), "400,1,46,A,,", "400,47,48,N,,"],
        *[channel("E2", "WH", 15), day([500] * 96), channel("B1", "kWh", 30), day([0.5] * 48)],
        *[channel("Q1", "kVArh", 30), day([9] * 48)],
    )
    read(text, zone="Australia/Sydney").assert_hours("2023-01-14 14:00Z", [*(2 * KWH + 1)[:23], np.nan])


def test_nem12_in_a_half_hour_zone(read):
    found = read(nem12(channel("E1", "kWh", 30), day(ramp(48))), zone="Australia/Adelaide")
    found.assert_hours("2023-01-14 14:30Z", ramp(48)[1:-1].reshape(23, 2).sum(axis=1))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (nem12(channel("E1", "kWh", 30), day([1] * 47)), "row 3.*48 readings"),
        (nem12(channel("E1", "kWh", 30), day([1] * 96)), "row 3.*48 readings"),
        (nem12(channel("E1", "kWh", 30), day(["x"] * 48)), "row 3.*not a number"),
        (nem12(day([1] * 48)), "row 2.*no 200 record"),
        (nem12().replace("NEM12", "NEM13"), "NEM13"),
    ],
    ids=range(5),
)
def test_nem12_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
