"""`import setback` gives the public names, and loads only what is used."""

import subprocess
import sys
import tomllib
from importlib import import_module

import pytest

import setback
from tests.processes import ROOT
from tests.surface import PACKAGES, SHOWN_IN_THE_MANUAL


def test_it_has_every_public_name_and_no_other():
    modules = {name: import_module(name).__all__ for name in PACKAGES} | SHOWN_IN_THE_MANUAL
    public = {
        name: getattr(import_module(module), name) for module, names in modules.items() for name in names
    }
    assert sorted(setback.__all__) == sorted(public)
    assert [name for name, value in public.items() if getattr(setback, name) is not value] == []
    with pytest.raises(AttributeError, match="no attribute 'solve'"):
        _ = setback.solve


@pytest.mark.parametrize(
    ("use", "unloaded"),
    [("setback.__version__", {"numpy", "prefect", "dask"}), ("setback.fit_premise", {"prefect", "dask"})],
)
def test_it_loads_only_what_is_used(use, unloaded):
    script = f"import sys, setback; {use}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "setback" in loaded.split()
    assert unloaded.isdisjoint(loaded.split())


def test_the_version_is_the_projects_and_the_changelog_begins_with_it():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert setback.__version__ == project["version"] == (ROOT / "CHANGELOG.md").read_text().split()[3]
