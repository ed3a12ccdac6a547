"""Which rows of a meter table the meter's owner marks as estimates."""

import re

import numpy as np
from numpy.typing import NDArray

from tasks.readers.notes import Notes, quoted
from tasks.readers.options import MeterFormat
from tasks.readers.tables.cells import Rows, among, distinct
from tasks.readers.tables.headers import Header

_ESTIMATE = re.compile(
    r"(?i)[efs]\d{0,2}|est\.?|sub|(?!(not|non|un)).*(estim|substitut|interpolat|imput|geschat|geschätz|ersatz).*"
    r"|forecast|calculated|derived|edited|filled|modell?ed|profiled"
)
_MEASURED = re.compile(
    r"(?i)|[ar]\d?|v|0|act(ual|ive)?|real|r[ée]el(le)?|raw|read|ok|good|val(id(ated)?)?|verified|measured|metered|normal"
    r"|final|pass(ed)?|uitgelezen|gevalideerd|(not|non).estimated"
)
_YES, _NO = re.compile(r"(?i)y(es)?|t(rue)?|1|x"), re.compile(r"(?i)no?|f(alse)?")


def estimates(
    header: Header, batch: Rows, column: int, rows: NDArray[np.bool_], options: MeterFormat, notes: Notes
) -> NDArray[np.bool_]:
    """Return a mask of the rows whose mark in `column` is an estimate's. Warn of marks that are unknown."""
    if options.estimated is not None:
        return among(batch.columns[column], options.estimated)
    marks, which = distinct(batch.columns[column])
    name = header.names[column]
    is_flag = bool(re.search("(?i)estimat|substitut|interpolat", name)) and "actual" not in name.lower()
    denied = np.array([bool(is_flag and _NO.fullmatch(mark)) for mark in marks])
    marked = [bool(_ESTIMATE.fullmatch(mark) or (is_flag and _YES.fullmatch(mark))) for mark in marks]
    flagged: NDArray[np.bool_] = np.array(marked) & ~denied
    known = flagged | denied | np.array([bool(_MEASURED.fullmatch(mark)) for mark in marks])
    for mark in [marks[index] for index in np.unique(which[rows & ~known[which]])][:3]:
        if len(notes.doubts) < 6:
            notes.doubt(
                f"Readings marked {quoted(mark)} in {quoted(name)} were taken as measured. List the marks of "
                "estimates in meter_format.estimated, or leave rows out with meter_format.unless.",
                {"ignore_columns": [name]},
                {"estimated": [*np.compress(flagged, marks).tolist(), mark]},
                {"unless": {name: [mark]}},
            )
    return flagged[which]
