"""Programs written against a release keep working. Never regenerate the records in tests/releases."""

import json
import re
from importlib.util import find_spec
from pathlib import Path

import pytest

from scheduling.delivery import PRIOR
from tests.processes import ROOT
from tests.surface import REQUIRED, surface


@pytest.fixture(scope="module")
def now():
    return surface()


@pytest.fixture(params=sorted((ROOT / "tests/releases").glob("*.json")), ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def assert_accepts(name, old, new):
    """What was given or left out before can still be."""
    for argument, form in old.items():
        assert argument in new, f"{name} has lost {argument}"
        # The default model is still PRIOR, whose numbers are results and may be corrected.
        form = re.sub(r"(?s)ResponseModel\(.*", lambda _: repr(PRIOR), form)
        assert form.endswith(REQUIRED) or new[argument] == form, f"{name} has changed {argument}"
    assert [key for key in new if key not in old and new[key].endswith(REQUIRED)] == [], name


def positional(arguments, kind):
    return [name for name, form in arguments.items() if form.startswith(kind)]


@pytest.mark.parametrize(("part", "kind"), [("names", "POSITIONAL"), ("commands", "argument")])
def test_every_function_class_and_command_takes_what_it_took(released, now, part, kind):
    for name, old in released[part].items():
        assert_accepts(name, old, now[part][name])
        order = positional(old, kind)
        assert positional(now[part][name], kind)[: len(order)] == order, name


def test_every_setting_keeps_its_name_and_default(released, now):
    assert_accepts("the settings", released["settings"], now["settings"])


def test_every_result_keeps_its_keys(released, now):
    for flow, keys in released["results"].items():
        assert set(keys) <= set(now["results"][flow]), flow


@pytest.mark.parametrize(
    "module", ["flows.automations", "flows.lost_runs", "flows.server_process", "scheduling.rehearsal"]
)
def test_every_module_that_could_be_run_still_can(module):
    assert 'if __name__ == "__main__":' in Path(find_spec(module).origin).read_text()
