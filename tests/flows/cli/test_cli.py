"""The command, run as a user runs it."""

import json
import shutil
from pathlib import Path

import pytest

from tests.fleets import DAY, HOMES
from tests.processes import Started, setback, wait_for


def test_the_demo_runs_on_its_own_beside_a_tasks_py_and_leaves_no_process(tmp_path):
    for name in ("tasks", "flows", "scheduling"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    demo = setback(
        "demo",
        "--homes",
        20,
        "--days",
        40,
        cwd=tmp_path,
        env={"PREFECT_HOME": tmp_path / "prefect", "http_proxy": "http://127.0.0.1:9"},
    )
    assert demo.code == 0, demo.stderr
    assert all(word in demo.stdout for word in ("dispatch", "doing nothing", "Promised", "Delivered"))
    assert Path(demo.stdout.split("Report:")[1].split()[0]).is_file()
    assert len(demo.stderr.splitlines()) <= 10, demo.stderr
    wait_for(lambda: not demo.family(), seconds=10)


def test_run_and_show_print_the_same_summary(fleet, attached):
    ran = setback("run", "--date", DAY, "--json", cwd=fleet.folder, env=attached).json()
    assert (ran["date"], ran["consumers"], ran["plans"]["tailored"]["solver"]) in [
        (str(DAY), HOMES, solver) for solver in ("clarabel", "mosek")
    ]
    moved = fleet.folder.rename(fleet.folder.with_name("moved"))
    shown = setback("show", "--date", DAY, "--json", cwd=moved).json()
    assert shown == ran | {"path": ran["path"].replace(str(fleet.folder), str(moved))}
    assert setback("show", "--json", cwd=moved).json() == {"days": [str(DAY)]}

    partly = setback("backfill", "--from", DAY, "--to", "2025-08-28", "--json", cwd=moved, env=attached)
    outcome = json.loads(partly.stdout)
    assert (partly.code, outcome["skipped"], list(outcome["failed"])) == (2, [str(DAY)], ["2025-08-28"])


def test_a_name_that_the_terminal_cannot_show_is_escaped(tmp_path):
    ran = setback(
        "simulate", "zähler", "--homes", 1, "--days", 2, cwd=tmp_path, env={"PYTHONIOENCODING": "ascii"}
    )
    assert ran.code == 0, ran.stderr
    assert r"z\xe4hler" in ran.stdout


def missing_file(fleet):
    (fleet.folder / "meter.parquet").unlink()
    return "meter.parquet", "inputs.meter"


def wrong_column(fleet):
    fleet.write("weather", fleet.read("weather").iloc[1:])  # good and new, but it must not be stored either
    fleet.write("meter", fleet.read("meter").rename(columns={"kwh": "colour"}))
    return "meter.parquet", "colour"


def unknown_setting(fleet):
    fleet.edit("budget = 3", "budgte = 3")
    return "effort.budgte", "effort.budget"


def short_goal(fleet):
    fleet.edit("kwh = [", "kwh = [1, 2, 3]\n# [")
    return "goal.kwh", "3 numbers", "24"


def no_weather(fleet):
    fleet.edit("[inputs]", "[inputs]\nkeep_removed = false")
    fleet.write("weather", fleet.read("weather").query("timestamp < '2025-08-27 12:00Z'"))
    return "weather.parquet", str(DAY), "inputs.forecast"


def newer_store(fleet):
    (fleet.store / "store.json").write_text('{"format": 99}')
    return "format 99", "Upgrade"


@pytest.mark.parametrize(
    "spoil", [missing_file, wrong_column, unknown_setting, short_goal, no_weather, newer_store]
)
def test_a_mistake_exits_2_with_one_message_and_leaves_the_store_alone(fleet, published, attached, spoil):
    shutil.copytree(published[0].store, fleet.store)
    words = spoil(fleet)
    before = fleet.snapshot()
    failed = setback("run", "--date", DAY, "--config", fleet.config, env=attached)
    assert (failed.code, failed.stdout, len(failed.stderr.splitlines())) == (2, "", 1), failed.stderr
    assert all(word in failed.stderr for word in words), failed.stderr
    assert fleet.snapshot() == before


@pytest.mark.parametrize(
    "arguments",
    [["--help"], ["show"], ["inspect", "meter.parquet"], ["simulate", "new", "--homes", "1", "--days", "2"]],
    ids=lambda arguments: arguments[0],
)
def test_light_commands_do_not_import_prefect(fleet, arguments):
    ran = Started("setback", *arguments, cwd=fleet.folder, env={"PYTHONPROFILEIMPORTTIME": 1}).finish()
    imported = {line.split("|")[-1].strip() for line in ran.stderr.splitlines()}
    assert ran.code == 0
    assert "typer" in imported
    assert "prefect" not in imported
