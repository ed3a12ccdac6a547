"""Where the inputs' premise ids meet: the meters, the premises file and the events files."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from tasks.days import HOUR, Span
from tasks.inputs.record import ModelInputs
from tasks.screening.doubts import Overruled
from tasks.screening.ids import lookalikes, refuse_pairs, require_same_spelling
from tasks.store.history.parts import Shard
from tasks.store.history.series import premise_key

_PAIRS_READ = 10
_RECENT_SECONDS = 28 * 24 * HOUR


def require_same_ids(
    inputs: ModelInputs, metered: Iterable[str], unmodelled: Iterable[str], until: int
) -> None:
    """Raise InputError if two inputs, or two meter files, spell one premise's id in two ways.

    `metered` are the ids in the meter history, of which the `unmodelled` have no model. No reading after
    `until` is looked at.
    """
    listed, overruled = inputs.premises.table.index, Overruled.of(inputs.settings)
    metered = pd.Index(metered, dtype=str)
    require_same_spelling(listed, metered, "inputs.premises", "inputs.meter", overruled)
    filed = {premise for event in inputs.record.events for premise in event.file_rows["premise_id"].unique()}
    for name, known in (("inputs.meter", metered), ("inputs.premises", listed)):
        strays = pd.Index(sorted(filed), dtype=str).difference(metered).difference(known)
        refuse_pairs(lookalikes(strays, known), "inputs.events", name, overruled)
    pairs = lookalikes(pd.Index(unmodelled, dtype=str).difference(listed), metered)
    span = Span(until - _RECENT_SECONDS, until)
    if any(_take_turns(inputs, pair, span) for pair in pairs[:_PAIRS_READ]):
        refuse_pairs(pairs, "some files of inputs.meter", "the others", overruled)


def _take_turns(inputs: ModelInputs, pair: tuple[str, str], span: Span) -> bool:
    """Whether two ids are never read at once, as one meter under two names is not.

    Once the damaged file is sent again they overlap, so what the history keeps of it stops nothing.
    """
    read = []
    for premise in pair:
        ids, kwh = inputs.history.read_hours(Shard(premise_key(premise), premise_key(premise)), span)
        read.append(np.isfinite(kwh[ids.index(premise)]) if premise in ids else np.zeros(span.hours, bool))
    return bool(read[0].any() and read[1].any() and not (read[0] & read[1]).any())
