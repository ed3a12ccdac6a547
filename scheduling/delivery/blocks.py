"""The blocks, with any pre-conditioning, that a contract allows a thermostat to be sent."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scheduling.dispatch import Contract
from scheduling.problem import Floats, Integers


class Blocks(NamedTuple):
    """K blocks, for cooling or heating. Each is listed right after its version that is an hour shorter.

    Block k pre-conditions by `precondition_f` from hour `first` up to `start`, then sets back by `offset_f`
    up to `stop`. All arrays are (K,), and both offsets are unsigned.
    """

    first: Integers
    start: Integers
    stop: Integers
    precondition_f: Floats
    offset_f: Floats

    @property
    def degree_hours(self) -> Floats:
        return self.precondition_f * (self.start - self.first) + self.offset_f * (self.stop - self.start)

    def offsets_f(self, hours: int) -> Floats:
        """Return (K, hours) offsets in °F: positive in the setback, and negative in pre-conditioning."""
        hour, (first, start, stop, before_f, during_f) = np.arange(hours), (part[:, None] for part in self)
        return np.select([hour < first, hour < start, hour < stop], [0.0, 0 - before_f, during_f], 0.0)


def allowed_blocks(
    contract: Contract, step_f: float, allowed: NDArray[np.bool_], degree_hours: float
) -> Blocks:
    """Return the blocks that use at most `degree_hours` and whose setback lies in the `allowed` hours."""
    found = [
        (start - lead, start, stop, before_f, offset_f)
        for lead, before_f in _preconditionings(contract, step_f)
        for start in range(lead, len(allowed))
        for offset_f in contract.offsets_f(step_f).tolist()
        for stop in range(start + 1, min(start + contract.max_hours, len(allowed)) + 1)
        if allowed[start:stop].all() and lead * before_f + (stop - start) * offset_f <= degree_hours
    ]
    first, start, stop, before_f, offset_f = np.array(found).reshape(-1, 5).T.copy()
    return Blocks(first.astype(np.int64), start.astype(np.int64), stop.astype(np.int64), before_f, offset_f)


def _preconditionings(contract: Contract, step_f: float) -> list[tuple[int, float]]:
    """Return the pre-conditioning choices as (hours, °F) pairs, starting with no pre-conditioning.

    The others use the largest offset or about half of it, for one hour or for the longest time allowed. Finer
    choices would multiply the menu and add little.
    """
    sizes_f = contract.preconditions_f(step_f).tolist()
    chosen_f = sorted({sizes_f[-1], sizes_f[(len(sizes_f) - 1) // 2]}) if sizes_f else []
    return [
        (0, 0.0),
        *((lead, size_f) for lead in sorted({1, contract.precondition_hours}) for size_f in chosen_f),
    ]
