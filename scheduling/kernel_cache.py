"""A disk cache of compiled kernels, in a folder named for a hash of their source.

Numba checks only the file that defines a kernel, though the compiled code also holds the functions and
constants that the kernel takes from other files.
"""

import hashlib
import re
import shutil
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache

# Older caches are kept because an older process may still be running, and developers switch branches.
KEPT_VERSIONS = 3
_PREFIX = "kernels-"


class _SourceKeyedImpl(CompileResultCacheImpl):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)  # type: ignore[no-untyped-call]
        # Numba has chosen a place that is writable and that belongs to this source folder alone.
        folder = _folder(Path(self.locator.get_cache_path()), _family_hash(function.__module__))
        self.locator.get_cache_path = lambda: str(folder)


class SourceKeyedCache(FunctionCache):
    """One function's cache. Numba's settings stay as they are, so other programs' caches do too."""

    _impl_class = _SourceKeyedImpl


def _family_hash(module: str) -> str:
    package, family, *_ = module.split(".")
    return source_hash(Path(sys.modules[package].__path__[0]), family)


@cache
def source_hash(package: Path, family: str) -> str:
    """Return a hash of the module or subpackage `family`, and of those that it imports from `package`.

    Indirect imports count too.
    """
    sources: dict[Path, bytes] = {}
    named = re.compile(rf"^\s*(?:from|import) (?:{package.name}\b\.?(\w*)|\.)".encode(), re.MULTILINE)
    seen, pending = set[str](), {family}
    while pending:
        # An import that does not name its subpackage leaves an empty name, which stands for all of them.
        seen.add(name := pending.pop())
        for path in [*package.glob(f"{name}.py"), *(package / name).rglob("*.py")]:
            # An editor's lock file may be a link to nowhere.
            if path.is_file():
                sources[path] = path.read_bytes()
                pending |= {found.decode() for found in named.findall(sources[path])} - seen
    hashed = hashlib.sha256()
    for path, source in sorted(sources.items()):
        hashed.update(f"{path.relative_to(package).as_posix()} {len(source)}\n".encode() + source)
    return hashed.hexdigest()[:16]


@cache
def _folder(parent: Path, key: str) -> Path:
    """Create and return this version's cache folder, and delete all but the most recently used others."""
    folder = parent / f"{_PREFIX}{key}"
    # Another process may be tidying at the same time.
    with suppress(OSError):
        folder.mkdir(exist_ok=True)
        folder.touch()
        others = sorted(set(parent.glob(f"{_PREFIX}*")) - {folder}, key=lambda path: -path.stat().st_mtime)
        for stale in others[KEPT_VERSIONS - 1 :]:
            shutil.rmtree(stale, ignore_errors=True)
        for unkeyed in parent.glob("*.nb[ic]"):
            unkeyed.unlink()
    return folder
