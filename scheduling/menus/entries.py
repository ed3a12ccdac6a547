"""Menus of schedules, held as runs of constant effort so that a block of any length is as fast to score."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scheduling.problem import Floats, Integers, Problem, check_count, non_negative

OUT = -1
"""The pick of a home that is left alone; any other pick is the index of an entry."""

# An entry may exceed a budget by this share, for rounding: ten efforts of 0.3 must fit a budget of 3.
BUDGET_ROUNDING = 1e-12


class Entries(NamedTuple):
    """K schedules. Entry k is made of the runs first_run[k] to first_run[k + 1], at least one.

    A run asks for the effort `height` from hour `start` up to, but not including, hour `stop`.
    `total` (K,) is the budget that an entry needs, and `sign` (K,) the way it moves the setpoint.
    """

    first_run: Integers
    start: NDArray[np.uint32]
    stop: NDArray[np.uint32]
    height: Floats
    total: Floats
    sign: NDArray[np.int8]


class Menus(NamedTuple):
    """Home i may take the entries first[i] to last[i] that fit its budget.

    A `mixed` (N,) home must also avoid those whose sign opposes its `direction` (N, tau) in some hour.
    """

    entries: Entries
    first: Integers
    last: Integers
    mixed: NDArray[np.bool_]
    direction: NDArray[np.int8]


def square_waves(
    hours: int = 24,
    budget: float = 3,
    *,
    starts: Sequence[int] | None = None,
    durations: Sequence[int] | None = None,
) -> Floats:
    """Return a (K, hours) menu of blocks that each spend the budget, cut off at the end of the day.

    starts: hours from 0. The default is the paper's ten: 1, 3, ..., 19 (its hours 2, 4, ..., 20).
    durations: a block of d hours has the effort budget / d, or 1 if that is less. By default a block is
        at full effort for as long as the budget lasts, and a fraction left over goes into one more hour.
    """
    check_count("hours", hours, least=1)
    if not 0 <= budget < np.inf:
        raise ValueError(f"budget must be one number, 0 or more, not {budget!r}")
    starts = _paper_starts(hours) if starts is None else starts
    for start in starts:
        if not (isinstance(start, int | np.integer) and 0 <= start < hours):
            raise ValueError(f"starts must be whole hours from 0 to {hours - 1}, not {start!r}")
    elapsed = np.arange(hours) - np.array(starts, dtype=int)[:, None]
    if durations is None:
        return np.where(elapsed >= 0, np.clip(budget - elapsed, 0.0, 1.0), 0.0)
    waves = np.zeros((len(starts), len(durations), hours))
    for index, duration in enumerate(durations):
        check_count("each duration", duration, least=1)
        waves[:, index] = ((elapsed >= 0) & (elapsed < duration)) * min(budget / duration, 1)
    return waves.reshape(-1, hours)


def read_menus(problem: Problem, menu: ArrayLike | Sequence[ArrayLike]) -> Menus:
    """Check a (K, tau) menu for all homes, or a sequence of N menus, one for each."""
    if not _is_per_home(menu):
        schedules = _schedules("menu", menu, problem.hours)
        return _unsigned(entries_of(schedules), np.array([0, len(schedules)]), np.zeros(problem.homes, int))
    assert isinstance(menu, Sequence | np.ndarray)
    if len(menu) != problem.homes:
        raise ValueError(f"there are {len(menu)} menus for {problem.homes} homes; give one, or one per home")
    # Homes mostly share a few menus, and each is stored once.
    distinct: dict[bytes, int] = {}
    tables: list[Floats] = []
    which = []
    for home, own in enumerate(menu):
        schedules = _schedules(f"menu[{home}]", own, problem.hours)
        which.append(distinct.setdefault(schedules.tobytes(), len(tables)))
        if which[-1] == len(tables):
            tables.append(schedules)
    edges = np.cumsum([0, *map(len, tables)])
    return _unsigned(entries_of(np.concatenate(tables)), edges, np.array(which))


def paper_menus(problem: Problem) -> Menus:
    """Return `square_waves` at each home's own budget, without building a dense menu for each budget."""
    budgets, which = np.unique(problem.budget, return_inverse=True)
    starts = np.array(_paper_starts(problem.hours))
    total = np.minimum(budgets[budgets > 0, None], problem.hours - starts).ravel()
    begin = np.resize(starts, len(total))
    # Up to two runs an entry: the whole hours, then the fraction.
    middle = begin + total.astype(int)
    present = np.column_stack([total >= 1, total % 1 > 0])
    entries = Entries(
        first_run=np.concatenate([[0], present.sum(axis=1).cumsum()]),
        start=np.column_stack([begin, middle])[present].astype(np.uint32),
        stop=np.column_stack([middle, middle + 1])[present].astype(np.uint32),
        height=np.column_stack([np.ones(len(total)), total % 1])[present],
        total=total,
        sign=np.zeros(len(total), np.int8),
    )
    return _unsigned(entries, np.concatenate([[0], np.cumsum(budgets > 0) * len(starts)]), which)


def entries_of(schedules: Floats) -> Entries:
    """Convert (K, tau) schedules into runs of constant effort. No schedule may be all zeros."""
    changes = np.diff(schedules, axis=1, prepend=0, append=0) != 0
    entry, start = np.nonzero(changes[:, :-1] & (schedules > 0))
    _, final = np.nonzero(changes[:, 1:] & (schedules > 0))
    return Entries(
        first_run=np.searchsorted(entry, np.arange(len(schedules) + 1)),
        start=start.astype(np.uint32),
        stop=(final + 1).astype(np.uint32),
        height=schedules[entry, start],
        total=schedules.sum(axis=1),
        sign=np.zeros(len(schedules), np.int8),
    )


def keep_entries(menus: Menus, kept: Integers) -> Menus:
    """Return the menus with only the entries `kept`, which must ascend. They are numbered from 0 again."""
    entries = menus.entries
    counts = np.diff(entries.first_run)
    runs = np.repeat(np.isin(np.arange(len(counts)), kept), counts)
    fewer = Entries(
        first_run=np.concatenate([[0], counts[kept].cumsum()]),
        start=entries.start[runs],
        stop=entries.stop[runs],
        height=entries.height[runs],
        total=entries.total[kept],
        sign=entries.sign[kept],
    )
    first, last = np.searchsorted(kept, menus.first), np.searchsorted(kept, menus.last)
    return menus._replace(entries=fewer, first=first, last=last)


def _paper_starts(hours: int) -> range:
    return range(min(1, hours - 1), min(hours, 20), 2)


def _is_per_home(menu: ArrayLike | Sequence[ArrayLike]) -> bool:
    if isinstance(menu, np.ndarray):
        return menu.ndim == 3
    return isinstance(menu, Sequence) and any(np.asarray(own, dtype=object).ndim == 2 for own in menu)


def _schedules(name: str, menu: ArrayLike | Sequence[ArrayLike], hours: int) -> Floats:
    """Check a menu and drop its all-zero schedules, since leaving a home alone is always allowed."""
    schedules = non_negative(name, menu)  # type: ignore[arg-type]
    if schedules.size == 0:
        return np.zeros((0, hours))
    if schedules.ndim != 2 or schedules.shape[1] != hours:
        raise ValueError(f"{name} has shape {schedules.shape}; give (schedules, {hours}), a row for each")
    if schedules.max() > 1:
        raise ValueError(f"{name} asks for an effort of {schedules.max():g}; efforts run from 0 to 1")
    return schedules[schedules.any(axis=1)]


def _unsigned(entries: Entries, edges: Integers, which: Integers) -> Menus:
    """Build menus that ignore direction. Home i has menu which[i].

    Menu j holds the entries from edges[j] up to edges[j + 1].
    """
    mixed = np.zeros(len(which), bool)
    return Menus(entries, edges[which], edges[which + 1], mixed, np.zeros((len(which), 0), np.int8))
