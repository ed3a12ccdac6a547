"""Choosing which entries a steady plan offers when the number of distinct schedules is limited."""

from dataclasses import replace

import numpy as np

from scheduling.menus.design import Designer, saving_if_offered
from scheduling.menus.entries import OUT, keep_entries
from scheduling.menus.gains import efforts_of
from scheduling.menus.prices import relax
from scheduling.menus.selection import Selection
from scheduling.pricing.smoothing import Relaxation
from scheduling.problem import Floats, Integers

# Menus are judged on a sample of at most this many homes, and of at most this many pairs of home and entry.
SAMPLE_HOMES = 750
SAMPLE_PAIRS = 4_000_000
JUDGING_LOSS = 0.02


def choose_entries(selection: Selection) -> Integers:
    """Return the indices of at most `max_schedules` entries to offer, in ascending order."""
    entries = selection.menus.entries
    count = len(entries.total)
    homes = min(SAMPLE_HOMES, max(SAMPLE_PAIRS // count, 100))
    sample = selection.sample(homes) if homes < selection.problem.homes else selection
    problem = sample.problem
    schedules = np.zeros((count, problem.hours))
    efforts_of(entries, np.arange(count), schedules)
    is_open = np.zeros((problem.homes, count), bool)
    for home, row in enumerate(is_open):
        row[sample.open_entries(home, np.zeros(problem.hours))[0]] = True

    def judge(offered: Integers, _: Relaxation | None) -> Relaxation:
        return relax(replace(sample, menus=keep_entries(sample.menus, offered)), loss=JUDGING_LOSS)

    def promise(offered: Integers, relaxed: Relaxation) -> Floats:
        gains = (problem.mean * relaxed.hourly) @ schedules.T
        gains -= (problem.variance * problem.penalty) @ schedules.T**2
        gains[~is_open] = -np.inf
        held = gains[:, offered].max(axis=1, initial=sample.cost_per_home + relaxed.toll)
        advantage = np.maximum(gains - held[:, None], 0)
        movers = (advantage > 0).T.astype(float)
        shed_now = problem.mean * sample.effort(np.append(offered, OUT)[relaxed.picks])
        change = ((movers @ problem.mean) * schedules - movers @ shed_now)[:, problem.penalty > 0]
        hours = change.shape[1]
        return saving_if_offered(advantage.sum(axis=0), change, relaxed.curvature[:hours, :hours])

    shapes = np.sign(schedules) * np.where(entries.sign < 0, -1, 1)[:, None]
    window = np.unique(shapes, axis=0, return_inverse=True)[1].ravel()
    return Designer(judge, promise, (schedules > 0).argmax(axis=1), window, sample.max_schedules).design()
