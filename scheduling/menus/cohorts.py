"""Menu design: which few entries to offer, when only so many distinct schedules can be run.

Entries are added one at a time, then exchanged singly or in neighbouring pairs while that helps. The
current prices shortlist the candidates, and each shortlisted menu is judged by its own relaxation.
"""

from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from scheduling.menus.entries import OUT, keep_entries
from scheduling.menus.gains import efforts_of
from scheduling.menus.prices import Relaxation, relax
from scheduling.menus.selection import Selection
from scheduling.problem import Floats, Integers

# Menus are judged on a sample of at most this many homes, and of at most this many pairs of home and entry.
SAMPLE_HOMES = 750
SAMPLE_PAIRS = 4_000_000

SHORTLIST = 3
JUDGING_LOSS = 0.02

# Exchanges stop once this many menus have been judged, and are taken only if they gain this share.
MAX_MENUS = 500
WORTHWHILE = 1e-3


@dataclass(frozen=True)
class _Menu:
    entries: frozenset[int]
    relaxed: Relaxation


def choose_entries(selection: Selection) -> Integers:
    """At most `max_schedules` entries, in ascending order."""
    # The matrices are small: BLAS threads would spend longer waiting than working.
    with threadpool_limits(1, user_api="blas"):
        return np.array(sorted(_design(_Designer(selection))), dtype=np.int64)


def _design(designer: "_Designer") -> frozenset[int]:
    best = designer.fill(frozenset(), barred=frozenset())
    tried: set[frozenset[int]] = set()
    while len(designer.judged) < MAX_MENUS:
        ordered = sorted(best.entries, key=lambda entry: (designer.schedules[entry] > 0).argmax())
        groups = (frozenset(ordered[i : i + size]) for size in (1, 2, 3) for i in range(len(ordered)))
        dropped = next((group for group in groups if group not in tried), None)
        if dropped is None:
            break
        tried.add(dropped)
        rival = designer.fill(best.entries - dropped, barred=dropped)
        if rival.relaxed.bound < best.relaxed.bound * (1 - WORTHWHILE):
            best = rival
    return best.entries


class _Designer:
    """Judges menus on a sample of the homes, each menu once."""

    def __init__(self, selection: Selection) -> None:
        entries = selection.menus.entries
        count = len(entries.total)
        homes = min(SAMPLE_HOMES, max(SAMPLE_PAIRS // count, 100))
        self.selection = selection.sample(homes) if homes < selection.problem.homes else selection
        self.schedules = np.zeros((count, selection.problem.hours))
        efforts_of(entries, np.arange(count), self.schedules)
        self.open = np.zeros((self.selection.problem.homes, count), bool)
        for home, row in enumerate(self.open):
            row[self.selection.open_entries(home, np.zeros(selection.problem.hours))[0]] = True
        # Entries that differ only in their height share a window.
        shapes = np.sign(self.schedules) * np.where(entries.sign < 0, -1, 1)[:, None]
        self.window = np.unique(shapes, axis=0, return_inverse=True)[1].ravel()
        self.judged: dict[frozenset[int], _Menu] = {}

    def fill(self, entries: frozenset[int], barred: frozenset[int]) -> _Menu:
        """Add entries, the best first, up to the limit. The first one added is not among the `barred`."""
        menu = self._judge(entries)
        while len(menu.entries) < self.selection.max_schedules:
            options = [self._judge(menu.entries | {entry}) for entry in self._shortlist(menu, barred)]
            if not options:
                break
            menu, barred = min(options, key=lambda option: option.relaxed.bound), frozenset()
        return menu

    def _judge(self, entries: frozenset[int]) -> _Menu:
        if entries not in self.judged:
            menus = keep_entries(self.selection.menus, np.array(sorted(entries), dtype=np.int64))
            relaxed = relax(replace(self.selection, menus=menus), loss=JUDGING_LOSS)
            self.judged[entries] = _Menu(entries, relaxed)
        return self.judged[entries]

    def _shortlist(self, menu: _Menu, barred: frozenset[int]) -> list[int]:
        """The most promising entries, from different windows."""
        promise = self._promise(menu)
        promise[list(menu.entries | barred)] = 0
        ranked = np.argsort(-promise, kind="stable")[: np.count_nonzero(promise)]
        _, firsts = np.unique(self.window[ranked], return_index=True)
        # A long menu has room for its mistakes, and no time to compare them.
        width = SHORTLIST if self.selection.max_schedules * SHORTLIST < MAX_MENUS / 2 else 1
        return [int(entry) for entry in ranked[np.sort(firsts)[:width]]]

    def _promise(self, menu: _Menu) -> Floats:
        """(K,) each entry's estimated saving, if the right share of the homes that prefer it move to it."""
        problem, relaxed, schedules = self.selection.problem, menu.relaxed, self.schedules
        gains = (problem.mean * relaxed.hourly) @ schedules.T
        gains -= (problem.variance * problem.penalty) @ schedules.T**2
        gains[~self.open] = -np.inf
        offered = np.array(sorted(menu.entries), dtype=np.int64)
        held = gains[:, offered].max(axis=1, initial=self.selection.cost_per_home + relaxed.toll)
        advantage = np.maximum(gains - held[:, None], 0)

        movers = (advantage > 0).T.astype(float)
        shed_now = problem.mean * self.selection.effort(np.append(offered, OUT)[relaxed.picks])
        change = ((movers @ problem.mean) * schedules - movers @ shed_now)[:, problem.penalty > 0]
        hours = change.shape[1]
        # Moving a share x of them gains x slope, less x^2 bend / 2 as the prices answer.
        slope = advantage.sum(axis=0)
        bend = np.einsum("kt,tk->k", change, np.linalg.solve(relaxed.curvature[:hours, :hours], change.T))
        share = np.divide(slope, bend, out=np.ones(len(slope)), where=bend > slope)
        promise: Floats = share * (slope - share * bend / 2)
        return promise
