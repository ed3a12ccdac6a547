"""Menu design: which few entries to offer, when only so many distinct schedules can be run.

Entries are added one at a time, then exchanged singly or with their neighbours while that helps. The
current prices shortlist the candidates, and each shortlisted menu is judged by its own relaxation.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from threadpoolctl import threadpool_limits

from scheduling.pricing.smoothing import Relaxation
from scheduling.problem import Floats, Integers

SHORTLIST = 3

# Exchanges stop once this many menus have been judged, and are taken only if they gain this share.
MAX_MENUS = 500
WORTHWHILE = 1e-3


@dataclass(frozen=True, eq=False)
class Designer:
    """Chooses at most `limit` of K entries.

    judge: returns a menu's relaxation. It is passed a similar menu's as a starting point, or None.
    promise: returns (K,) each entry's estimated saving if it were added to a menu with that relaxation.
    first_hour: (K,) the hour in which each entry starts.
    window: (K,) a label shared by entries that differ only in their level of effort.
    """

    judge: Callable[[Integers, Relaxation | None], Relaxation]
    promise: Callable[[Integers, Relaxation], Floats]
    first_hour: Integers
    window: Integers
    limit: int
    _judged: dict[frozenset[int], Relaxation] = field(default_factory=dict)

    def design(self) -> Integers:
        """Return the indices of the chosen entries, in ascending order."""
        # The matrices are small: BLAS threads would spend longer waiting than working.
        with threadpool_limits(1, user_api="blas"):
            best = self._fill(frozenset(), barred=frozenset())
            tried: set[frozenset[int]] = set()
            while len(self._judged) < MAX_MENUS:
                ordered = sorted(best, key=lambda entry: self.first_hour[entry])
                groups = (frozenset(ordered[i : i + size]) for size in (1, 2, 3) for i in range(len(ordered)))
                dropped = next((group for group in groups if group not in tried), None)
                if dropped is None:
                    break
                tried.add(dropped)
                rival = self._fill(best - dropped, barred=dropped)
                if self._judged[rival].bound < self._judged[best].bound * (1 - WORTHWHILE):
                    best = rival
        return _ascending(best)

    def _fill(self, menu: frozenset[int], barred: frozenset[int]) -> frozenset[int]:
        """Add entries, the best first, up to the limit. The first one added is not among the `barred`."""
        self._bound(menu, menu | barred)
        while len(menu) < self.limit:
            bounds = {entry: self._bound(menu | {entry}, menu) for entry in self._shortlist(menu, barred)}
            if not bounds:
                break
            menu, barred = menu | {min(bounds, key=bounds.__getitem__)}, frozenset()
        return menu

    def _bound(self, menu: frozenset[int], similar: frozenset[int]) -> float:
        if menu not in self._judged:
            self._judged[menu] = self.judge(_ascending(menu), self._judged.get(similar))
        return self._judged[menu].bound

    def _shortlist(self, menu: frozenset[int], barred: frozenset[int]) -> list[int]:
        """Return the entries with the largest estimated savings, at most one from each window."""
        promise = self.promise(_ascending(menu), self._judged[menu])
        promise[list(menu | barred)] = 0
        ranked = np.argsort(-promise, kind="stable")[: np.count_nonzero(promise)]
        _, firsts = np.unique(self.window[ranked], return_index=True)
        # On a long menu one poor entry matters little, and comparing candidates would take too long.
        width = SHORTLIST if self.limit * SHORTLIST < MAX_MENUS / 2 else 1
        return [int(entry) for entry in ranked[np.sort(firsts)[:width]]]


def saving_if_offered(slope: Floats, change: Floats, curvature: Floats) -> Floats:
    """Return (K,) each entry's saving if the optimal share of the homes that prefer it move to it.

    Moving them all gains `slope` at the current prices and changes the reduction by `change`, (K, hours) in
    kWh. Moving a share x gains x slope, less x^2 bend / 2 as the prices respond.
    """
    bend = np.einsum("kt,tk->k", change, np.linalg.solve(curvature, change.T))
    share = np.divide(slope, bend, out=np.ones(len(slope)), where=bend > slope)
    saving: Floats = share * (slope - share * bend / 2)
    return saving


def _ascending(menu: frozenset[int]) -> Integers:
    return np.array(sorted(menu), dtype=np.int64)
