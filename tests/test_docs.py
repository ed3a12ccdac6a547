"""The manual's examples run, its links lead somewhere, and it lists every setting."""

import re
import shlex
import tomllib

import pytest
from typer.main import get_command

from flows.cli import app
from tasks.settings.loading import setting_names
from tasks.settings.schema import Settings
from tests.processes import ROOT, Started

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def having(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.name
    )


def test_every_setting_is_documented():
    listed = re.findall(r"^\| `([\w.]+)` \|", (ROOT / "docs/settings.md").read_text(), re.MULTILINE)
    formats = (ROOT / "docs/data.md").read_text()
    elsewhere = [name for name in setting_names() if name.split(".")[0].endswith(("_format", "open_meteo"))]
    assert sorted(listed + elsewhere) == sorted(setting_names())
    assert [name for name in elsewhere if f"{name.split('.')[1]}`" not in formats] == []


def test_every_command_is_documented():
    listed = re.findall(r"^\| `setback (\w+)", (ROOT / "docs/outputs.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(get_command(app).commands)


@having("toml")
def test_settings_examples_are_valid(page):
    least = {"timezone": "UTC", "inputs": {"meter": "m", "weather": "w"}, "goal": {"kwh": 1}}
    for block in map(tomllib.loads, blocks(page, "toml")):
        filled = {table: least[table] | block.get(table, {}) for table in ("inputs", "goal")}
        if {"cap_kw", "kw"} & set(filled["goal"]):
            filled["goal"] = block["goal"]
        assert Settings.model_validate(least | block | filled).model_fields_set >= set(block)


@having("sh")
def test_command_examples_parse(page):
    commands = get_command(app).commands
    lines = [shlex.split(line, comments=True) for block in blocks(page, "sh") for line in block.splitlines()]
    for words in filter(None, lines):
        if words[0].endswith("setback"):
            assert commands[words[1]].make_context(words[1], words[2:]).args == []
        elif words[0] == "make":
            assert f"\n{words[1]}:" in (ROOT / "Makefile").read_text()
        elif "-m" in words:
            module = ROOT / words[words.index("-m") + 1].replace(".", "/")
            assert module.with_suffix(".py").exists() or (module / "__main__.py").exists()


@having("python")
def test_python_examples_run(page, fleet):
    script = fleet.folder / "example.py"
    script.write_text("\n".join(blocks(page, "python")))
    ran = Started("python", script, cwd=fleet.folder).finish()
    assert ran.code == 0, ran.stderr


def test_the_readme_gets_from_csv_files_to_a_plan(simulated, tmp_path):
    readme = ROOT / "README.md"
    meter, weather = simulated.read("meter"), simulated.read("weather").query("station_id == 'valley'")
    for name, frame in {"meter": meter, "weather": weather.drop(columns="station_id")}.items():
        local = frame["timestamp"].dt.tz_convert("America/Los_Angeles").dt.strftime("%Y-%m-%d %H:%M")
        frame.assign(timestamp=local).to_csv(tmp_path / f"{name}.csv", index=False)
    for line in blocks(readme, "sh")[1].splitlines():
        if line.startswith("setback"):
            ran = Started(*shlex.split(line, comments=True), cwd=tmp_path).finish()
            assert ran.code == 0, ran.stderr
    assert list(tmp_path.glob("store/runs/*/*/dispatch.csv"))


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
