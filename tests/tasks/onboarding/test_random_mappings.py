"""A known series of each kind, in a random form: right with its mapping, and never silently wrong without."""

import csv
import io
import os
import random
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest

from tasks.errors import InputError
from tests.tasks.onboarding.reading import inspected
from tests.tasks.readers.files import save

pytestmark = pytest.mark.slow

EXAMPLES = int(os.environ.get("TEST_EXAMPLES", "25"))
SPANS = [
    ("America/Chicago", "2023-07-14"),
    ("America/Denver", "2023-11-04"),
    ("Europe/Zurich", "2024-03-30"),
    ("Australia/Adelaide", "2024-02-01"),
]
SPELLINGS = ["%Y-%m-%d %H:%M", "%m/%d/%Y %I:%M %p", "%d/%m/%Y %H:%M", "%d.%m.%Y %H:%M:%S", "%d-%b-%y %H:%M"]
ODD_SPELLINGS = ["%H:%M %d/%m/%Y", "%Y.%j %H%M", "%d%m%Y %Hh%M"]
IDS = ["007", "A-9", "Rüegg"]


@dataclass
class Form:
    """A table being made up, and the keys that say what it means."""

    chance: random.Random
    zone: str = ""
    columns: dict = field(default_factory=dict)
    keys: dict = field(default_factory=dict)

    def pick(self, *choices):
        """Choose at random, but favour the first and plainest, so that many forms can be read unaided."""
        return choices[0] if self.chance.random() < 0.35 else self.chance.choice(choices)

    def add(self, key, values, *names):
        name = self.pick(*names)
        self.columns[name] = list(values)
        self.keys |= {key: name} if key else {}
        return name

    def edges(self, minutes):
        self.zone, first = self.pick(*SPANS)
        return pd.date_range(
            first, pd.Timestamp(first) + pd.Timedelta(days=2), freq=f"{minutes}min", tz=self.zone
        )

    def add_times(self, **by_key):
        """Add a column of times for each key, from its moments and its possible names, all spelt alike."""
        clock, spelling = self.pick("local", "local", "offset", "UTC"), self.pick(*SPELLINGS, *ODD_SPELLINGS)
        for key, (moments, names) in by_key.items():
            moments = moments.tz_convert("UTC") if clock == "UTC" else moments
            texts = moments.strftime("%Y-%m-%dT%H:%M:%S%z" if clock == "offset" else spelling)
            self.add(key, texts, *(name + " UTC" * (clock == "UTC") for name in names))
        if clock != "offset":
            self.keys |= {"time_format": spelling, "timezone": self.zone if clock == "local" else "UTC"}

    def add_intervals(self, edges, repeats=1):
        stamp = self.pick("start", "end")
        own = edges[:-1] if stamp == "start" else edges[1:]
        names = ["timestamp", "Zeitpunkt", f"Interval {stamp}"]
        self.add_times(time_column=(own.append([own] * (repeats - 1)), names))
        self.keys["stamp"] = stamp

    def add_values(self, values, names, units, signed=True):
        """Add the values in one of `units`, which maps each to its factor."""
        unit, way = self.pick(*units), self.pick("name", "name", "column", "cell", "nowhere")
        scale = self.pick(1, 1, 1, 0.1, -1 if signed else 1)
        written = (units[unit](np.asarray(values)) / scale).round(7).tolist()
        cells = [(value, unit) for value in written] if way == "cell" else written
        self.add("value_column", cells, *(f"{name} ({unit})" if way == "name" else name for name in names))
        if way == "column":
            self.add(None, [unit] * len(written), "Unit", "UOM")
        if scale == 0.1:
            self.add(None, [0.1] * len(written), "Multiplier", "Scale factor")
        self.keys |= {"unit": unit, "scale": scale}

    def text(self, spoil):
        """Write the table. `spoil` gives a row's cells other values, for the rows that a status voids."""
        frame, pick = pd.DataFrame(self.columns), self.pick
        if spoil and pick(0, 0, 1):
            name, void = pick("Status", "Record state"), pick("Cancelled", "Invalid", "X")
            extra = frame.iloc[::5].assign(**spoil(self.keys), **{name: void})
            frame = pd.concat([frame.assign(**{name: "OK"}), extra]).sort_index(kind="stable")
            self.keys["where"] = {name: "OK"}
        if pick(0, 1):
            frame[pick("Remark", "Tariff", "Source file")] = "a b"
        frame = frame[self.chance.sample(list(frame), frame.shape[1])]
        above = pick([], [], [["Export of the archive"], []], [["Printed", "by the system"]])
        names, headless = list(frame), pick(0, 0, 0, 1)
        if headless:
            self.keys |= {"header": names, "skip_rows": len(above)}
        separator, mark = pick(",.", ";,", ";.", "\t.", "|,")
        self.keys["decimal"] = mark

        def written(cell):
            if isinstance(cell, tuple):
                return f"{written(cell[0])} {cell[1]}"
            return (
                np.format_float_positional(cell, trim="0").replace(".", mark)
                if isinstance(cell, float)
                else cell
            )

        rows = [list(map(written, row)) for row in frame.to_numpy(object).tolist()]
        rows.insert(self.chance.randrange(1, len(rows)), [])
        csv.writer(text := io.StringIO(), delimiter=separator).writerows(
            above + [names] * (not headless) + rows
        )
        return text.getvalue()


def wrong_value(keys):
    return {keys["value_column"]: 7.5}


def meter(form, numbers):
    minutes = form.pick(15, 30, 60)
    edges = form.edges(minutes)
    kwh = numbers.uniform(0.1, 2, (2, len(edges) - 1)).round(3)
    form.add_intervals(edges, 2)
    form.add("id_column", np.repeat(IDS[:2], kwh.shape[1]), "premise_id", "Meter No.", "Anschluss")
    units = {"kWh": lambda x: x, "Wh": lambda x: x * 1000, "kW": lambda x: x * 60 / minutes}
    form.add_values(kwh.ravel(), ["Usage", "Menge", "x"], units)
    hours = edges[: -1 : 60 // minutes]
    truth = {"premise_id": np.repeat(IDS[:2], len(hours)), "timestamp": hours.append(hours)}
    return truth | {"kwh": kwh.reshape(-1, 60 // minutes).sum(axis=1)}, wrong_value


def weather(form, numbers):
    hours = form.edges(60)
    temp_f = numbers.uniform(10, 95, 2 * len(hours)).round(1)
    form.add_times(time_column=(hours.append(hours), ["time", "valid", "Beobachtung"]))
    form.add("id_column", np.repeat(IDS[:2], len(hours)), "station", "Ort")
    form.add_values(
        temp_f,
        ["Temperature", "Air temp", "TT"],
        {"F": lambda x: x, "C": lambda x: (x - 32) / 1.8},
        signed=False,
    )
    if form.pick(0, 1):
        form.add(None, temp_f - 9, "Dew point (F)", "Roof temp (F)", "Forecast temp (F)")
    return {
        "station_id": np.repeat(IDS[:2], len(hours)),
        "timestamp": hours.append(hours),
        "temp_f": temp_f,
    }, wrong_value


def system_load(form, numbers):
    minutes, zones = form.pick(15, 60), form.pick(1, 1, 2)
    edges = form.edges(minutes)
    kw = numbers.uniform(2e4, 9e4, (zones, len(edges) - 1)).round()
    form.add_intervals(edges, zones)
    units = {"kW": lambda x: x, "MW": lambda x: x / 1000, "MWh": lambda x: x / 1000 * minutes / 60}
    form.add_values(kw.ravel(), ["Load forecast", "load", "Prognose"], units)
    if zones > 1:
        form.add(None, np.repeat(["north", "south"], kw.shape[1]), "Zone", "Gebiet")
        form.keys["sum_rows"] = True
    hourly = kw.sum(axis=0).reshape(-1, 60 // minutes).mean(axis=1)
    return {"timestamp": edges[: -1 : 60 // minutes], "forecast_kw": hourly}, wrong_value


def events(form, numbers):
    days = form.edges(60)
    starts = days[[14, 14, 15, 40, 41, 40]]
    lengths = numbers.integers(2, 8, 6) * 30
    ends, offset_f = (
        starts + pd.to_timedelta(lengths, "min"),
        numbers.integers(1, 6, 6) * form.pick(1.0, -1.0),
    )
    times = {"time_column": (starts, ["start", "Event Start", "Von"])}
    if form.pick(0, 1):
        times["end_column"] = ends, ["end", "Stop time", "Schluss"]
    else:
        form.add("duration_column", lengths.tolist(), "Duration (min)", "Dauer")
    form.add_times(**times)
    form.add("id_column", IDS * 2, "premise_id", "Service Account", "Teilnehmer")
    # With its sign turned, only a column named as a setback can show that it may be so.
    is_setback = offset_f[0] < 0 and form.pick(0, 1)
    units = {"F": lambda x: x, "C": lambda x: x / 1.8}
    form.add_values(
        -offset_f if is_setback else offset_f,
        ["Setback"] if is_setback else ["Offset", "Hub"],
        units,
        signed=False,
    )
    form.keys["scale"] *= -1 if is_setback else 1
    return {"premise_id": IDS * 2, "start": starts, "end": ends, "offset_f": offset_f}, wrong_value


def feeders(form, numbers):
    limit_kw = numbers.integers(500, 12000, 3).astype(float)
    form.add("id_column", IDS, "feeder", "Circuit ID", "Abgang")
    units = {"kW": lambda x: x, "MW": lambda x: x / 1000}
    form.add_values(limit_kw, ["Limit", "Rating", "Grenze"], units, signed=False)
    if form.pick(0, 1):
        form.add(None, limit_kw * 0.7, "Peak load (kW)", "Emergency rating (kW)", "Customers")
    return {"feeder": IDS, "limit_kw": limit_kw}, wrong_value


def premises(form, numbers):
    available = np.array([True, False, bool(numbers.integers(2))])
    form.add("id_column", IDS, "premise_id", "Service Point", "Anschluss")
    form.add("feeder_column", ["F1", "F2", "F1"], "feeder", "Circuit")
    name, yes, no, meaning = form.pick(
        ("available", "yes", "no", "available"),
        ("Opt out", "N", "Y", "unavailable"),
        ("Status", "Active", "Closed", ["Active"]),
        ("Move-out date", "", "2023-01-05", [""]),
        ("Medical need", "", "1", "unavailable"),
    )
    form.add(None, np.where(available, yes, no), name)
    form.keys["columns"] = {name: meaning}
    return {"premise_id": IDS, "feeder": ["F1", "F2", "F1"], "available": available}, None


def participation(form, numbers):
    dates = form.edges(60)[[0, 0, 0, 30, 30, 30]]
    status = numbers.permutation(["took_part", "opted_out", "offline"] * 2)
    labels = form.pick(("took_part", "opted_out", "offline"), ("Full", "Opt-out", "Offline"), ("1", "2", "3"))
    meanings = dict(zip(("took_part", "opted_out", "offline"), labels, strict=True))
    form.add("id_column", IDS * 2, "premise_id", "Thermostat ID", "Teilnehmer")
    spelling = form.keys["time_format"] = form.pick("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%Y.%j")
    form.add("date_column", dates.strftime(spelling), "date", "Event date", "Tag")
    form.add("value_column", map(meanings.get, status), "status", "Participation", "Ergebnis")
    form.keys["statuses"] = {label: meaning for meaning, label in meanings.items()}
    return {"premise_id": IDS * 2, "date": dates.strftime("%Y-%m-%d"), "status": status}, None


def agrees(frame, truth):
    expected, found = pd.DataFrame(truth), frame[list(truth)].copy()
    for name in {"timestamp", "start", "end"} & set(truth):
        expected[name], found[name] = (
            pd.to_datetime(own[name], utc=True).dt.as_unit("s") for own in (expected, found)
        )
    expected, found = (own.sort_values(list(truth)[:2], ignore_index=True) for own in (expected, found))
    try:
        pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-5)
    except AssertionError:
        return False
    return True


@pytest.mark.parametrize("make", [meter, weather, system_load, events, feeders, premises, participation])
def test_right_with_its_mapping_and_never_silently_wrong_without(tmp_path, subtests, make):
    right_unaided = 0
    for seed in range(EXAMPLES):
        form = Form(random.Random(f"{make.__name__} {seed}"))
        truth, spoil = make(form, np.random.default_rng(seed))
        text = form.text(spoil)
        file, shown = save(tmp_path, text), f"{form.keys}\n{text[:500]}"
        with subtests.test(seed=seed):
            assert agrees(inspected(file, make.__name__, form.zone, form.keys)[1], truth), shown
            try:
                found, frame = inspected(file, make.__name__, form.zone)
            except InputError:
                continue
            right_unaided += (is_right := agrees(frame, truth))
            assert is_right or found.warnings, shown
    assert right_unaided
