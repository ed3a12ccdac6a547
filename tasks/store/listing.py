"""The input files that a setting names, local or on S3."""

import re
from typing import Any

import fsspec

from tasks.digest import digest
from tasks.errors import InputError
from tasks.store.filesystem import InputFile, filesystem, is_unfinished, modified_time

# Editors' lock files, and what sync tools and Spark leave beside data.
_SKIPPED_PREFIXES = (".", "~$", "_")


Paths = str | tuple[str, ...]  # a file, folder or glob, or several of those


def find_files(pattern: Paths, setting: str, *, may_be_empty: bool = False) -> list[InputFile]:
    """The files that `pattern` names, oldest first. `setting` is named in errors."""
    if not isinstance(pattern, str):
        named = {file for own in pattern for file in find_files(own, setting, may_be_empty=may_be_empty)}
        return sorted(named, key=lambda file: (file.modified, file.url))
    try:
        found = _list(*filesystem(pattern))
    except PermissionError as error:
        raise InputError(f"{pattern} cannot be read ({error}). Check its permissions or keys.") from error
    prefix = "s3://" if pattern.startswith("s3://") else ""
    files = [_describe(prefix, info) for info in found if info["type"] == "file"]
    if not files and not may_be_empty:
        raise InputError(f"No file found at {pattern}. Correct {setting}, or put the file there.")
    return sorted(files, key=lambda file: (file.modified, file.url))


def find_file(pattern: str, setting: str) -> InputFile:
    """The one file that `pattern` names."""
    first, *others = find_files(pattern, setting)
    if others:
        raise InputError(f"{pattern} holds {len(others) + 1} files, but {setting} takes one. Name that file.")
    return first


def _list(fs: fsspec.AbstractFileSystem, path: str) -> list[dict[str, Any]]:
    # fs.isfile and fs.isdir would report an outage as a missing file.
    try:
        root = fs.info(path)
    except (FileNotFoundError, NotADirectoryError):
        fixed = re.split(r"[*?\[]", path)[0].rpartition("/")[0]
        return _visible(fs, fs.glob(path, detail=True), fixed)
    if root["type"] != "directory":
        return [root]
    # On a disk, a subfolder that cannot be read would otherwise be passed over in silence.
    strict = {"on_error": "raise"} if "mtime" in root else {}
    found = _visible(fs, fs.find(path, detail=True, **strict), root["name"])
    return [file for info in found for file in (_list(fs, info["name"]) if info.get("islink") else [info])]


def _visible(fs: fsspec.AbstractFileSystem, listed: dict[str, Any], root: str) -> list[dict[str, Any]]:
    return [
        fs.info(name) if info.get("islink") else info
        for name, info in listed.items()
        if not name.endswith("/")
        and not is_unfinished(name)
        and not any(part.startswith(_SKIPPED_PREFIXES) for part in name[len(root) :].split("/"))
    ]


def _describe(prefix: str, info: dict[str, Any]) -> InputFile:
    modified = modified_time(info)
    # The inode's change time catches a rewrite that restores the modification time.
    version = digest(info["size"], info.get("ETag") or (modified, info["created"]))
    return InputFile(prefix + info["name"], info["size"], modified, version)
