"""Short fingerprints that tell whether anything changed."""

import dataclasses
import datetime as dt
import hashlib

import numpy as np
import pandas as pd

_PLAIN = (str, bytes, int, float, dt.date, np.number, np.bool_, type(None))


def digest(*parts: object) -> str:
    """Return a fingerprint of numeric arrays and plain values (numbers, text, dates and their containers)."""
    hasher = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray) and part.dtype != object:
            data = part.tobytes()
        else:
            _require_plain(part)
            data = repr(part).encode()
        hasher.update(len(data).to_bytes(8, "little") + data)
    return hasher.hexdigest()[:20]


def digest_rows(rows: "pd.Series[str] | pd.Series[int] | pd.DataFrame") -> str:
    """Return a fingerprint of a table's rows and index that does not depend on the order of the rows."""
    return digest(np.sort(pd.util.hash_pandas_object(rows).to_numpy()))


def _require_plain(value: object) -> None:
    """Raise TypeError unless `value` is plain.

    The repr of other values, such as a long Series, may be abridged, so two could share a fingerprint.
    """
    if isinstance(value, _PLAIN):
        return
    if isinstance(value, dict):
        value = list(value.items())
    elif dataclasses.is_dataclass(value):
        value = [getattr(value, field.name) for field in dataclasses.fields(value)]
    if not isinstance(value, list | tuple):
        raise TypeError(f"a {type(value).__name__} cannot be fingerprinted whole")
    for item in value:
        _require_plain(item)
