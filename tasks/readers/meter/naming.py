"""Name the premise of a file that holds no id: after the file, or after its folder."""

import re
from pathlib import PurePosixPath

from tasks.errors import InputError
from tasks.readers.members import MONTH, partition_id
from tasks.readers.notes import Notes, quoted
from tasks.readers.options import MeterFormat
from tasks.readers.tables import measures
from tasks.readers.tables.unpacking import Member

_YEAR = r"20[1-3]\d"
_DATE = re.compile(
    rf"(?i)(?<![a-z\d])({_YEAR}([-_. ](0[1-9]|1[0-2])([-_. ]\d\d?)?|[-_ ]?(q[1-4]|{MONTH}))"
    rf"|(\d\d[-_.]){{1,2}}{_YEAR}|({MONTH}|q[1-4])[-_ ]?{_YEAR})(?![a-z\d])|^{MONTH}[-_ ]?\d{{0,2}}$"
)
_DATE_OR_ID = re.compile(rf"0?[1-9]|1[0-2]|{_YEAR}((0[1-9]|1[0-2])([0-3]\d)?)?")
_GENERIC = {"data", "download", "readings", "report", "history", "green", "button"}


def premise_name(source: Member, options: MeterFormat, notes: Notes, *, in_subfolder: bool) -> str:
    """Return the premise id that a file's path implies.

    `in_subfolder` says that the file lies deeper than the folder or archive that the settings name.
    """
    if stated := partition_id(source.label, measures.ID_NAMES):
        return stated
    if options.named_by:
        return source.stem if options.named_by == "file" else _folder(source)
    undated = _DATE.sub("", source.stem).strip("-_. ")
    own = [word for word in measures.own_words(undated) if word not in _GENERIC]
    if in_subfolder and _DATE_OR_ID.fullmatch("".join(own)):
        raise InputError(
            f"{source.label} holds no id, and {quoted(source.stem)} may be a date or a home. "
            + options.remedy('named_by = "folder" or "file"', "add a column premise_id")
        )
    if undated == source.stem and (own or not in_subfolder):
        return source.stem
    name = undated if own else _folder(source)
    if not in_subfolder:
        remedy = options.remedy('named_by = "file" or "folder"', "add a column premise_id")
        notes.warn(f"The file holds no id and its name has a date, so it is read as {quoted(name)}. {remedy}")
    return name


def _folder(source: Member) -> str:
    """Return the name of the nearest folder that is not a date, or else the file's stem.

    A folder such as 2024 counts as a date unless the file's name has a different year.
    """
    years = re.findall(_YEAR, source.stem)
    for folder in PurePosixPath(source.label).parents:
        is_year = re.fullmatch(_YEAR, folder.name) and (not years or folder.name in years)
        if folder.name and not is_year and not _DATE.fullmatch(folder.name):
            return folder.name.removesuffix(".zip")
    return source.stem
