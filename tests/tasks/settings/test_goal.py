import datetime as dt

import pytest

from tasks.days import Day
from tasks.errors import InputError
from tasks.settings import load_planning_settings, load_settings, require_goal
from tasks.settings.window import Window, clock_hour, parse_window

FLAT = 'goal.kw = 120\ngoal.window = "16-20"\n'


@pytest.fixture
def config(tmp_path):
    def write(text=""):
        path = tmp_path / "setback.toml"
        path.write_text(f'timezone = "UTC"\ninputs.meter = "m"\ninputs.weather = "w"\n{text}')
        return path

    return write


@pytest.mark.parametrize(
    ("plain", "spellings"),
    [
        (
            "16:00-20:00",
            ["16-20", " 16:00 \u2013 20:00 ", "4pm-8pm", "4-8 PM", "4 p.m. to 8", "1600-2000", "16h-20h"],
        ),
        ("20:00-24:00", ["20:00-24:00", "20:00-00:00", "8pm-midnight", "8pm-12am"]),
        ("11:00-14:00", ["11-2pm", "11am-2", "11:00:00-14:00:00"]),
        ("06:00-15:00", ["6am-3pm", "06:00-3pm"]),
        ("00:00-12:00", ["12am-noon", "0-12"]),
    ],
)
def test_a_window_may_be_spelt_in_many_ways(plain, spellings):
    assert [str(parse_window(text)) for text in spellings] == [plain] * len(spellings)


def test_an_offer_reads_its_hours_as_a_window_does():
    assert [clock_hour(text) for text in ("16:00", "4pm", "07", "24:00")] == [16, 16, 7, 24]


def test_a_window_follows_the_clock_when_that_changes():
    short, long = (Day(dt.date(2025, *day), "America/Chicago", 0) for day in ((3, 9), (11, 2)))
    assert list(Window(1, 4).on(short).nonzero()[0]) == [1, 2]
    assert list(Window(1, 4).on(long).nonzero()[0]) == [1, 2, 3, 4]
    with pytest.raises(InputError, match="skips 02:00"):
        Window(2, 3).on(short)


@pytest.mark.parametrize(
    ("text", "kw", "window", "expected"),
    [
        (FLAT, None, "", (120, "16:00-20:00", None)),
        (FLAT, "MAX", None, ("max", "16:00-20:00", None)),
        (FLAT, None, "6-9", (120, "06:00-09:00", None)),
        (FLAT + "goal.penalty = 0.2", 20, None, (20, "16:00-20:00", (0.2,) * 24)),
        ("", "20 kW", "6-9", (20, "06:00-09:00", None)),
        ('goal.window = "6-9"', 20, None, (20, "06:00-09:00", None)),
        ("goal.kwh = 5\ngoal.penalty = 3", 20, "6-9", (20, "06:00-09:00", None)),
        ('goal.cap_kw = 5\ninputs.system_load = "l"', 20, "6-9", (20, "06:00-09:00", None)),
    ],
)
def test_a_days_own_goal_goes_over_the_files(config, text, kw, window, expected):
    goal = load_planning_settings(config(text), kw, window).goal
    assert (goal.kw, goal.window, goal.penalty, goal.kwh, goal.cap_kw) == (*expected, None, None)


def test_variables_go_over_the_file_and_under_the_days_own_goal(config, monkeypatch):
    monkeypatch.setenv("SETBACK_GOAL__KW", "30")
    monkeypatch.setenv("SETBACK_GOAL__WINDOW", "4pm-7pm")
    path = config("goal.kwh = 5")
    goal = load_settings(path).goal
    assert (goal.kw, goal.window, goal.kwh) == (30, "16:00-19:00", None)
    assert load_settings(path, kw=40).goal.kw == 40


@pytest.mark.parametrize(
    ("text", "kw", "window", "message"),
    [
        ("", None, None, r"no goal.*--kw 120 --window.*under \[goal\] in .*setback\.toml"),
        ("", 20, None, "no window.*--window"),
        ("", None, "16-20", "no kW.*--kw"),
        ("goal.kwh = 5", None, "16-20", "window goes with goal.kw or --kw"),
        (FLAT + "goal.kwh = 5", None, None, "two ways"),
        *((FLAT, kw, None, "--kw: .*above 0") for kw in (0, "-5", "nan", "inf", "lots")),
        ('goal.kw = 0\ngoal.window = "16-20"', None, None, r"goal\.kw: .*above 0"),
        ("goal.kw = 9\ngoal.window = 16", None, None, r"goal\.window: .*start and end"),
        (FLAT, None, "16:30-20:00", "--window: 16:30 is not a whole hour"),
        (FLAT, None, "16-25", "25 is not a time of day"),
        (FLAT, None, "16-16", "empty"),
        (FLAT, None, "0-0", "empty"),
        (FLAT, None, "10pm-2am", "cannot cross midnight"),
        (FLAT + "contract.allowed_hours = [16, 17, 18]", None, None, "from 19:00.*allowed_hours"),
        (FLAT + 'response.model = "steady"', "max", None, 'steady" cannot plan with goal.kw = "max"'),
    ],
)
def test_a_bad_or_missing_goal_names_the_remedy(config, text, kw, window, message):
    with pytest.raises(InputError, match=message):
        load_planning_settings(config(text), kw, window)


def test_settings_without_a_goal_load_but_cannot_be_scheduled(config):
    settings = load_settings(path := config())
    with pytest.raises(InputError, match=r"daily run could not plan.*kw = 120"):
        require_goal(settings, path, scheduled=True)
