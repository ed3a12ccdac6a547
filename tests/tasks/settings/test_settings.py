import pytest

from tasks.errors import InputError
from tasks.settings import load_settings

LEAST = (
    'timezone = "Europe/Zurich"\n[inputs]\nmeter = "zähler/*.csv"\nweather = "s3://b/w/"\n[goal]\nkwh = 15\n'
)


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "setback.toml").write_bytes(text.encode(encoding))
        return load_settings(tmp_path / "setback.toml")

    return load


def test_paths_start_at_the_settings_file(load, tmp_path):
    settings = load(LEAST)
    assert (settings.store, settings.inputs.meter) == (f"{tmp_path}/store", f"{tmp_path}/zähler/*.csv")
    assert (settings.inputs.weather, settings.goal.kwh) == ("s3://b/w", (15,) * 24)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (LEAST, "utf-8-sig"),
        (LEAST, "utf-16"),
        (LEAST, "cp1252"),
        (LEAST.replace("\n", "\r\n"), "utf-8"),
        (LEAST.replace("[goal]\nkwh", "[Goal]\nkWh").replace("Europe/Zurich", "europe/zurich"), "utf-8"),
        (LEAST.replace('"Europe/Zurich"', "\u201cEurope/Zurich\u201d").replace(" = ", "\xa0= "), "utf-8"),
        (LEAST.replace("15", '"15"'), "utf-8"),
    ],
)
def test_a_file_saved_another_way_means_the_same(load, text, encoding):
    assert load(text, encoding) == load(LEAST)


@pytest.mark.parametrize(("encoding", "warned"), [("utf-8", False), ("cp1252", True)])
def test_a_guessed_encoding_draws_a_warning(load, caplog, encoding, warned):
    load(LEAST, encoding)
    assert ("setback.toml: The text is not UTF-8" in caplog.text) == warned


def test_variables_override_the_file(load, monkeypatch, tmp_path):
    for name, value in {
        "STORE": "elsewhere",
        "EFFORT__BUDGET": "2.5",
        "GOAL__KWH": str(list(range(24))),
        "GOAL__PENALTY": "0.5",
        "CONTRACT__ALLOWED_HOURS": "[14, 15]",
    }.items():
        monkeypatch.setenv(f"SETBACK_{name}", value)
    settings = load(LEAST + "[effort]\nstep_f = 4\nbudget = 1\n")
    assert (settings.store, settings.effort.budget, settings.effort.step_f) == (
        f"{tmp_path}/elsewhere",
        2.5,
        4,
    )
    assert (settings.goal.kwh[23], settings.goal.penalty[0], settings.contract.allowed_hours) == (
        23,
        0.5,
        (14, 15),
    )


def test_a_misspelt_variable_is_not_passed_over(load, monkeypatch, caplog):
    monkeypatch.setenv("SETBACK_EFFORT_BUDGET", "1")
    load(LEAST)
    assert "SETBACK_EFFORT_BUDGET is no setting" in caplog.text
    monkeypatch.setenv("SETBACK_EFFORT__BUDGT", "1")
    with pytest.raises(InputError, match=r"SETBACK_EFFORT__BUDGT.*effort\.budget"):
        load(LEAST)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", r"timezone is required.*inputs\.meter is required"),
        (LEAST.replace("Zurich", "Zurch"), "not a time zone"),
        (LEAST + "budget = 3", r"goal\.budget is not a setting\. Did you mean effort\.budget"),
        (LEAST.replace("15", "-1"), "zero or more"),
        (LEAST.replace("15", "nan"), "zero or more"),
        (LEAST.replace("15", "1,5"), "line 6.*decimals with a point"),
        (LEAST + "KWH = 3", "twice"),
        (LEAST + "[effort]\nbudget = true", r"effort\.budget"),
        (LEAST + "[solver]\nqp = 'gurobi'", r"solver\.qp.*'clarabel'"),
        (LEAST + "[contract]\nmax_offset_f = 0.5", "resolution_f"),
        ("dask = 2\n" + LEAST, r"Write \[dask\]"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_the_remedy(load, text, message):
    with pytest.raises(InputError, match=rf"setback\.toml.*{message}"):
        load(text)


@pytest.mark.parametrize(
    "text",
    [
        'store = "s3://key:hunter2@bucket/x"\n' + LEAST,
        LEAST + '[open_meteo]\napikey = "hunter2"',
        LEAST + '[open_meteo]\napi_key = ["hunter2"]',
        LEAST + '[dask]\naddress = "tcp://me:hunter2@host:1"',
    ],
)
def test_no_message_repeats_a_secret(load, text):
    with pytest.raises(InputError) as raised:
        load(text)
    assert "hunter2" not in str(raised.value)
    assert raised.value.__suppress_context__
