"""Readings written in random forms read back the same; damaged files never raise anything but InputError."""

import csv
import gzip
import io
import json
import random
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from tasks.errors import InputError
from tasks.readers import read_premises, read_profile
from tests.tasks.readers import test_premises
from tests.tasks.readers.files import CHICAGO, ramp, save, stamps, table, workbook, zipped
from tests.tasks.readers.meter import test_portals
from tests.tasks.readers.weather import test_weather

pytestmark = pytest.mark.slow

# Each span passes the 13th of a month, which settles the order of day and month.
SPANS = [
    (CHICAGO, "2021-03-13", 3),
    (CHICAGO, "2021-11-06", 8),
    ("Europe/Zurich", "2023-10-28", 3),
    ("Europe/London", "2023-03-25", 3),
    ("Australia/Adelaide", "2023-09-30", 3),
    ("Asia/Kolkata", "2023-12-30", 3),
    ("Asia/Kathmandu", "2024-02-28", 2),
]
DATES = ["%Y-%m-%d", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%d %b %Y", "%Y/%m/%d", "%d/%m/%y"]
TIMES = ["%H:%M", "%H:%M:%S", "%I:%M %p"]


def time_columns(pick, moments, names):
    """Columns, by name, that tell these moments in a random way."""
    date, time = pick(DATES), pick(TIMES)
    return pick(
        [
            {names[0]: moments.strftime(f"{date} {time}")},
            {"date": moments.strftime(date), names[1]: moments.strftime(time)},
            {names[0]: moments.strftime("%Y-%m-%dT%H:%M:%S%z")},
            {f"{names[0]} (UTC)": moments.tz_convert("UTC").strftime(f"%Y-%m-%d {time}")},
        ]
    )


def saved(chance, frame):
    """The frame as bytes in a random file format, with its columns and perhaps its rows rearranged."""
    pick = chance.choice
    frame = frame[chance.sample(list(frame), frame.shape[1])].iloc[:: pick([1, -1])]
    frame = frame.rename(columns=pick([str, str.upper, str.title]))
    form = pick(["text"] * 6 + ["parquet", "xlsx" if len(frame) < 700 else "text"])
    if form == "parquet":
        return frame.to_parquet()
    rows = [list(frame), *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]
    rows.insert(chance.randrange(1, len(rows)), [])
    rows = pick([[], [["Données de compteur"], []], [["Exported", "2024-05-01"], ["Interval", "any"]]]) + rows
    if form == "xlsx":
        return workbook({"Sheet1": rows})
    separator, mark = pick([",.", ";,", ";.", "\t.", "\t,", "|.", ",,"])
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=pick(["\n", "\r\n"]), quoting=pick([0, 1]))
    writer.writerows([repr(c).replace(".", mark) if isinstance(c, float) else c for c in row] for row in rows)
    content = text.getvalue().encode(pick(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return pick([bytes, bytes, gzip.compress, lambda data: zipped({"data.csv": data})])(content)


def span(chance, minutes):
    zone, first, days = chance.choice(SPANS)
    last = pd.Timestamp(first) + pd.Timedelta(days=days)
    return zone, pd.date_range(first, last, freq=f"{minutes}min", tz=zone)


@pytest.mark.parametrize("seed", range(120))
def test_meter_readings_come_back(read, seed):
    chance, numbers = random.Random(seed), np.random.default_rng(seed)
    pick = chance.choice
    minutes = pick([15, 30, 60, 60])
    zone, edges = span(chance, minutes)
    ids = chance.sample(["007", "Rüegg", "A-9", "10443720001234567"], 2)
    kwh = numbers.uniform(0, 2, (2, 2, len(edges) - 1)).round(3)  # premise, channel, interval
    kwh[0, 0, chance.randrange(len(edges) - 1)] = np.nan
    unit, scale = pick([("kWh", 1), ("Wh", 1000), ("kW", 60 / minutes)])
    start = time_columns(pick, edges[:-1], ["timestamp", "start time"])
    times = pick([start, time_columns(pick, edges[1:], ["interval end", "end time"])])
    values = (kwh * scale).round(6)
    layout = pick(["import only", "export column", "export rows", "column per home"])
    if layout == "column per home":
        frames = [times | {f"{name} ({unit})": values[n, 0] for n, name in enumerate(ids)}]
    elif layout == "export rows":
        frames = [
            times | {"meter id": name, "flow": flow, f"usage ({unit})": values[n, channel]}
            for n, name in enumerate(ids)
            for channel, flow in enumerate(["Delivered", "Received"])
        ]
    else:
        names = [f"import {unit}", f"export {unit}"][: 1 + (layout == "export column")]
        frames = [
            times | {"premise_id": name} | dict(zip(names, values[n], strict=False))
            for n, name in enumerate(ids)
        ]
    frame = pd.concat(map(pd.DataFrame, frames))
    found = read(saved(chance, frame.sort_index(kind="stable") if pick([0, 1]) else frame), zone=zone)
    net = kwh[:, 0] - kwh[:, 1] * layout.startswith("export")
    for name, own in zip(ids, net, strict=True):
        written = next(other for other in found.ids if other.lower() == name.lower())
        found.assert_hours(edges[0].tz_convert("UTC"), own.reshape(-1, 60 // minutes).sum(axis=1), written)


@pytest.mark.parametrize("seed", range(40))
def test_temperatures_come_back(read, seed):
    chance = random.Random(seed)
    zone, moments = span(chance, 60)
    celsius = np.random.default_rng(seed).uniform(-20, 40, (2, len(moments))).round(1)
    name, values = chance.choice([("temp_c", celsius), ("Temperature (°F)", (celsius * 1.8 + 32).round(2))])
    times = time_columns(chance.choice, moments, ["timestamp", "time"])
    frame = pd.concat(pd.DataFrame(times | {"station": f"0{n}", name: values[n]}) for n in range(2))
    found = read(saved(chance, frame), zone=zone)
    for n in range(2):
        found.assert_hours(moments[0].tz_convert("UTC"), celsius[n] * 1.8 + 32, f"0{n}")


HOURS = stamps("2023-03-12", 30)
SAMPLES = {
    "tidy": table("premise_id,timestamp,kwh", zip("ab" * 15, HOURS, ramp(30), strict=True)),
    "numbered": table("date,hour ending,Wh", [("11/14/2023", n + 1, 100 + n) for n in range(24)]),
    "wide": table("date," + ",".join(f"{n}:00" for n in range(24)), [("2023-11-05", *ramp(24))] * 2),
    "portal": test_portals.pge(),
    "nem12": test_portals.nem12(test_portals.channel("E1", "kWh", 60), test_portals.day(ramp(24))),
    "green button": test_portals.feed(("1", 0, {"powerOfTenMultiplier": 0}, 3600, [5, 6, 7])),
    "weather": test_weather.TIDY,
    "open-meteo": json.dumps(test_weather.open_meteo(HOURS[:24])),
    "open-meteo csv": "latitude,utc_offset_seconds\n1,0\n\ntime,temperature_2m (°C)\n2023-03-12T00:00,1\n",
    "nws": test_weather.nws(1),
    "premises": test_premises.CLEAN,
    "goal": table("hour,kwh", enumerate(ramp(24))),
    "stamped goal": table("time,kwh", zip(HOURS, ramp(30), strict=True)),
    "parquet": pd.DataFrame({"time": pd.to_datetime(HOURS[:3]), "kwh": 1.0}).to_parquet(),
    "xlsx": workbook({"a": [["time", "kwh"], *zip(HOURS, ramp(30), strict=True)]}),
}
ATTEMPTS = 30
JUNK = [b"", b'"', b",", b"\n", b"\0", b"\xff", b"9999999999", b"-", b"e999", b":", b" ", "²".encode()]


def damaged(chance, content):
    for _ in range(chance.choice([1, 1, 3])):
        at = chance.randrange(min(len(content), chance.choice([60, 10**6])) + 1)
        content = content[:at] + chance.choice(JUNK) + content[at + chance.choice([0, 1, 5, 40, 10**6]) :]
    return content


@pytest.mark.parametrize("name", SAMPLES)
def test_damage_gives_a_result_or_a_message(read, tmp_path, name):
    chance, sample = random.Random(name), SAMPLES[name]
    day = pd.date_range("2023-03-12", periods=23, freq="h", tz=CHICAGO)
    results = 0
    for attempt in range(ATTEMPTS):
        content = sample.encode() if isinstance(sample, str) else sample
        content = damaged(chance, content) if attempt else content
        with suppress(InputError):
            if name == "premises":
                read_premises(save(tmp_path, content))
            elif "goal" in name:
                read_profile(save(tmp_path, content), "goal", day)
            else:
                read(content)
            results += 1
    assert 0 < results < ATTEMPTS
