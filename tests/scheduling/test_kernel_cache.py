"""Compiled kernels follow their source. A tiny package is really compiled, in processes of its own."""

import os
import subprocess
import sys

import pytest

from scheduling.kernel_cache import KEPT_VERSIONS, _folder, source_hash
from tests.processes import ROOT

pytestmark = pytest.mark.slow

CALLEE = "from scheduling.threads import kernel\n@kernel\ndef value():\n    return {}\n"
CALLER = """
from scheduling.threads import kernel
from tiny.inner.callee import value
@kernel
def twice():
    return 2 * value()
"""
RUN = """
import numba
from tiny.outer.caller import twice
print(twice(), len(twice.stats.cache_hits), twice.stats.cache_path, repr(numba.config.CACHE_DIR), sep="|")
"""


@pytest.fixture
def package(tmp_path):
    files = {"inner/callee.py": CALLEE.format(1), "outer/caller.py": CALLER, "apart/other.py": ""}
    for name, text in files.items():
        (tmp_path / "tiny" / name).parent.mkdir(parents=True)
        (tmp_path / "tiny" / name).write_text(text)
    return tmp_path / "tiny"


def run(package, **variables):
    """The result, the number of loads from the cache, the cache's folder and Numba's own setting."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    environment = inherited | {"PYTHONPATH": os.pathsep.join([str(package.parent), str(ROOT)])} | variables
    printed = subprocess.check_output([sys.executable, "-c", RUN], env=environment, text=True)
    return printed.strip().split("|")


def test_a_kernel_is_compiled_again_when_only_its_callee_has_changed(package, tmp_path):
    chosen = str(tmp_path / "chosen")
    result, loads, folder, setting = run(package, NUMBA_CACHE_DIR=chosen)
    assert (result, loads, setting) == ("2", "0", repr(chosen))
    assert folder.startswith(chosen)
    (package / "apart/other.py").write_text("changed = True")
    assert run(package, NUMBA_CACHE_DIR=chosen)[:2] == ["2", "1"]
    (package / "inner/callee.py").write_text(CALLEE.format(21))
    assert run(package, NUMBA_CACHE_DIR=chosen)[:2] == ["42", "0"]


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache is elsewhere")
def test_an_installation_that_cannot_be_written_to_uses_the_user_s_cache(package, tmp_path):
    # A file in the folder's place stops even root, whom permissions do not.
    for family in ("inner", "outer"):
        (package / family / "__pycache__").touch()
    result, _, folder, setting = run(package, XDG_CACHE_HOME=str(tmp_path / "home"))
    assert (result, setting) == ("2", "''")
    assert folder.startswith(str(tmp_path / "home"))
    assert any((tmp_path / "home").rglob("kernels-*/caller.twice-*.nbi"))


@pytest.mark.parametrize("line", ["import tiny.apart", "from tiny import apart", "from .. import apart"])
def test_an_import_of_any_form_is_followed_through_other_families(package, line):
    (package / "inner/more.py").write_text(line)
    before = source_hash.__wrapped__(package, "outer")
    (package / "apart/other.py").write_text("changed = True")
    assert source_hash.__wrapped__(package, "outer") != before


def test_only_the_folders_used_last_are_kept(tmp_path):
    for name in ("em.fit-7.py311.nbi", "em.cpython-311.pyc"):
        (tmp_path / name).touch()
    for moment, key in enumerate("abcadb"):
        os.utime(_folder.__wrapped__(tmp_path, key), (moment, moment))
    kept = {f"kernels-{key}" for key in "adb"[-KEPT_VERSIONS:]}
    assert {path.name for path in tmp_path.iterdir()} == {"em.cpython-311.pyc", *kept}


def test_no_kernel_is_compiled_without_the_shared_decorators():
    sources = [path for name in ("scheduling", "tasks", "flows") for path in (ROOT / name).rglob("*.py")]
    assert [path.name for path in sources if "njit" in path.read_text()] == ["threads.py"]
