"""`setback init` on folders as people have them."""

import json
import shlex
import tomllib

import pandas as pd
import pytest

from tasks.errors import InputError
from tasks.onboarding.starting import start
from tasks.settings import load_settings
from tasks.settings.schema import Formats
from tasks.store.listing import find_files
from tasks.studies.simulation import simulate_fleet
from tests.fleets import Fleet
from tests.processes import Started
from tests.tasks.readers.files import CHICAGO, by_column, ramp, save, stamps, table

HOURS = stamps("2023-07-14", 48)
METER = table("Meter,Start,Usage (kWh)", [(home, at, 1.5) for home in ("01", "02") for at in HOURS])
WEATHER = by_column("time,temp_c", HOURS, 20 + ramp(48))


@pytest.fixture
def init(tmp_path):
    def run(files):
        for name, content in files.items():
            save(tmp_path, content, name)
        started = start(tmp_path, Formats(timezone=CHICAGO))
        return started, tomllib.loads(started.config.read_text())

    return run


def test_files_are_sorted_by_what_they_hold_whatever_their_names(init):
    files = {
        "weather.csv": (METER, "meter"),
        'export [2] "b".txt': (METER.replace("kWh", "Wh").replace("07-1", "08-1"), "meter"),
        "meter.csv": (WEATHER, "weather"),
        "a.csv": ("Issued: 2023-07-13 06:00\n" + WEATHER, "forecast"),
        "b.csv": (by_column("time,Load (MW)", HOURS, 900 + ramp(48)), "system_load"),
        "c.csv": ("meter,start,end,offset_f\n01,2023-07-14 16:00,2023-07-14 17:00,3\n", "events"),
        "d.csv": ("meter,feeder,available\n01,F1,yes\n02,F1,no\n", "premises"),
        "f.csv": ("meter,date,status\n01,2023-07-14,opted_out\n", "participation"),
        "e.csv": ("feeder,limit_kw\nF1,90\n", "feeders"),
    }
    strays = {
        "note.txt": "Call the vendor, about the home on Elm St\non Friday, 14 July 2023\n",
        "bills.csv": "account,amount due\n01,80.5\n02,61.2\n",
        "goal.csv": by_column("hour,kwh", range(24), ramp(24)),
        "calls.csv": "Customer,Phone,Status\nBob,555,called back\nSue,556,no answer\n",
        "rooms.csv": by_column("time,Thermostat,Indoor temp (F),Setpoint (F)", HOURS, *[[74] * 48] * 3),
        "logo.png": b"\x89PNG\r\n\x1a\n\0\0",
        "torn.zip": b"PK\x03\x04abc",
    }
    stored = {"old/store.json": "{}", "old/runs/dispatch.csv": files["c.csv"][0]}
    started, written = init({name: text for name, (text, _) in files.items()} | strays | stored)
    assert started.taken == {name: key for name, (_, key) in files.items()}
    assert started.left.keys() == strays.keys()
    settings = load_settings(started.config)
    meters = find_files(settings.inputs.meter, "")
    assert {file.name: settings.meter_format.for_file(file.url).unit for file in meters} == {
        "weather.csv": "kWh",
        'export [2] "b".txt': "Wh",
    }
    assert written["meter_format"]["id_column"] == "Meter"


@pytest.mark.parametrize(
    ("names", "setting"),
    [
        (["ami_2023-07.csv", "ami_2023-08.csv"], "ami_*.csv"),
        (["2023-07.csv", "2023-08.csv"], "[0-9]*.csv"),
        (["in/july.csv", "in/b/august.txt"], "in"),
        (["july.csv", "august.csv"], ["august.csv", "july.csv"]),
        (["w1.csv", "w2.csv"], ["w1.csv", "w2.csv"]),
    ],
)
def test_a_folder_or_glob_is_written_where_one_names_just_those_files(init, names, setting):
    assert init(dict.fromkeys(names, METER) | {"wx.csv": WEATHER})[1]["inputs"]["meter"] == setting


def test_a_guess_is_not_pinned_and_a_file_in_doubt_is_not_left_out(init):
    ends = by_column("time,kwh", stamps("2023-07-14 01:00", 48), ramp(48))
    started, written = init({"m.csv": ends, "w.csv": WEATHER, "p.csv": "premise_id,opt out\nm,yes\n"})
    assert "stamp" not in written["meter_format"]
    assert (written["inputs"]["premises"], written["premises_format"]) == ("p.csv", {})
    assert [warning.split(":")[0] for warning in started.warnings] == ["m.csv", "p.csv"]
    text = started.config.read_text()
    assert '# stamp = "end"' in text
    assert '# columns = {"opt out" = "unavailable"}' in text


def test_a_month_whose_dates_read_both_ways_follows_the_others(init):
    days = {"july.csv": "2023-07-30", "august.csv": "2023-08-01"}
    extracts = {name: stamps(day, 48, form="%d/%m/%Y %H:%M") for name, day in days.items()}
    files = {name: by_column("meter,time,kwh", ["a"] * 48, at, ramp(48)) for name, at in extracts.items()}
    started, written = init(files | {"w.csv": WEATHER})
    assert (started.warnings, written["meter_format"]["day_first"]) == ([], True)


def test_a_files_clock_is_pinned_for_no_other(init):
    utc = {"m.csv": METER.replace("Start", "Start (UTC)"), "wx/1.csv": WEATHER.replace("time", "time_utc")}
    settings = load_settings(init(utc | {"old/m.csv": METER})[0].config)
    assert [settings.meter_format.for_file(name).timezone for name in ("m.csv", "old/m.csv")] == ["UTC", None]
    zones = [settings.weather_format.for_file(name).timezone for name in ("wx/2.csv", "forecast.csv")]
    assert zones == ["UTC", None]


def test_nothing_is_overwritten_or_written_in_vain(init, tmp_path):
    with pytest.raises(InputError, match=r"(?s)no weather file.*m\.csv: taken for meter"):
        init({"m.csv": METER})
    with pytest.raises(InputError, match=r"Both p\.csv and q\.csv"):
        init({"w.csv": WEATHER} | dict.fromkeys(["p.csv", "q.csv"], "meter,available\n01,no\n"))
    assert not (tmp_path / "setback.toml").exists()
    with pytest.raises(InputError, match="exists, and is left as it is"):
        init({"setback.toml": "mine"})
    assert (tmp_path / "setback.toml").read_text() == "mine"


@pytest.mark.slow
def test_two_commands_make_a_plan_that_holds_the_goal(tmp_path, tmp_path_factory):
    simulated = Fleet(tmp_path_factory.mktemp("simulated"))
    simulate_fleet(simulated.folder, homes=40, days=60, seed=1)

    def local(frame):
        return frame.assign(timestamp=frame["timestamp"].dt.tz_convert("America/Los_Angeles"))

    meter, weather = (
        local(simulated.read("meter")),
        local(simulated.read("weather").query("station_id == 'valley'")),
    )
    for month, rows in meter.groupby(meter["timestamp"].dt.strftime("%B")):
        extract = {
            "Account": rows["premise_id"],
            "Read time": rows["timestamp"].dt.strftime("%m/%d/%Y %H:%M"),
        }
        pd.DataFrame(extract | {"Usage (Wh)": (1000 * rows["kwh"]).round()}).to_csv(
            tmp_path / f"{month}.csv", index=False
        )
    download = {"time": weather["timestamp"], "Temperature (°C)": (weather["temp_f"] - 32) / 1.8}
    pd.DataFrame(download).to_csv(tmp_path / "download (3).csv", index=False)
    (tmp_path / "note.txt").write_text("Ask about the August extract.\n")
    ran = Started("setback", "init", ".", "--timezone", "America/Los_Angeles", cwd=tmp_path).finish()
    assert ran.code == 0, ran.stderr
    ran = Started(*shlex.split(ran.stdout.splitlines()[-1]), "--json", cwd=tmp_path).finish()
    assert ran.code == 0, ran.stderr
    assert json.loads(ran.stdout)["plans"]["dispatch"]["expected_kwh"][16:19] == pytest.approx(
        [20] * 3, rel=0.1
    )
