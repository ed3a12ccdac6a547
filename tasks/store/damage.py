"""Damaged and missing files in the store: each is named, with what to do about it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from tasks.errors import DamagedError

_RESTORE = "Restore it from a backup"
# The first pattern that a key matches gives its remedy. A remedy may refer to the pattern's groups.
_REMEDIES = {
    r"store\.json": f"{_RESTORE}, or delete it and run again.",
    r"models/": "Models are a cache: delete the file, and the next run makes it again.",
    r"ledger/(.*)": rf"Copy ledger-copies/\1 in its place, if that is there. Or else {_RESTORE.lower()}.",
    r"ledger-copies/(.*)": r"Copy ledger/\1 in its place.",
    r"runs/([^/]+)/latest\.json": rf"{_RESTORE}, or plan the day again with `setback run --date \1`.",
    r"runs/([^/]+)/([^/]+)": (
        rf"{_RESTORE}. If that run was never called, you can instead plan the day again with "
        r"`setback run --date \1`, and then delete runs/\1/\2 and published/\1/\2.json."
    ),
    r"settled/(.*)\.json": r"Delete it, and run `setback settle --date \1`.",
    r"settlements/([^/]+)_([^/]+)/[^/]+": (
        rf"{_RESTORE}. Or settle again with `setback settle --from \1 --to \2`, and then delete \g<0>."
    ),
    r"history/data/([^/]+)/": (
        rf"{_RESTORE}. Or delete history/log/\1.json, and the next run reads its input file again if that is "
        "still there."
    ),
    r"history/log/": f"{_RESTORE}. Or delete it, and the next run reads its input file again, if it can.",
    r"history/pack": f"{_RESTORE}, or see Recovery in the operations guide.",
    r"history/inputs\.json": f"{_RESTORE}. Or delete it before you move the store or its input files.",
    r"history/premises\.parquet": (
        f"{_RESTORE}. Or delete it, and list again in the premises file, as not available, any home that has "
        "left since it was in an event of inputs.events."
    ),
    r"(seasons|sweeps|backtests)/": f"{_RESTORE}, or delete its folder and run that command again.",
}


def remedy(key: str) -> str:
    matches = ((re.match(pattern, key), text) for pattern, text in _REMEDIES.items())
    return next((match.expand(text) for match, text in matches if match), f"{_RESTORE}.")


def damaged(url: str, key: str, fault: str = "damaged") -> DamagedError:
    """The error for the object `key` of the store at `url`."""
    return DamagedError(f"{url.rstrip('/')}/{key} is {fault}. {remedy(key)}")


@contextmanager
def decoding(url: str, key: str, *others: type[Exception]) -> Iterator[None]:
    """Turn a failure to decode the object's bytes into a DamagedError that names it."""
    failures: tuple[type[Exception], ...] = (ValueError, KeyError, TypeError, NotImplementedError, OSError)
    try:
        yield
    except failures + others as error:
        # Arrow reports bad pages as a plain OSError. Errors from the disk or the network are not damage.
        if isinstance(error, OSError) and (error.errno or error.__cause__ or type(error) is not OSError):
            raise
        raise damaged(url, key) from error
