"""Choosing which blocks to offer when the contract limits the number of distinct schedules."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from scheduling.delivery.plan.choices import Choices
from scheduling.delivery.plan.feeders import Feeders
from scheduling.delivery.plan.prices import relax
from scheduling.menus.design import Designer, saving_if_offered
from scheduling.menus.entries import OUT
from scheduling.pricing.smoothing import Relaxation
from scheduling.problem import Floats, Integers

SAMPLE_HOMES = 120
JUDGING_LOSS = 3e-3
# Options for relief are judged on this many of the worst feeders, trying each of these shares of their homes.
SAMPLE_FEEDERS = 50
_SHARES = np.linspace(0, 1, 17)


def choose_options(choices: Choices, limit: int) -> Integers:
    """Return at most `limit` options, in ascending order. Menus are judged on a sample of the homes."""
    sample = choices.sample(SAMPLE_HOMES)
    menu, members = sample.menu, sample.members
    is_open = _open_options(sample)
    useful = np.flatnonzero(is_open.any(axis=0))
    menu, is_open = menu.take(useful), is_open[:, useful]
    kind, size = members.kind[:, menu.mode], members.size[:, menu.mode]
    saved = sample.shapes.saved[kind, menu.block] * size[..., None].astype(np.float32)
    charges = size**2 * members.variance_ratio[:, None] * sample.shapes.risk[kind, menu.block]
    charges = np.where(
        is_open, charges + sample.toll * np.outer(members.reluctance, menu.degree_hours) + sample.fee, np.inf
    )

    def judge(offered: Integers, near: Relaxation | None) -> Relaxation:
        return relax(replace(sample, menu=menu.take(offered)), loss=JUDGING_LOSS, start=near)

    def promise(offered: Integers, relaxed: Relaxation) -> Floats:
        gains = saved @ relaxed.hourly.astype(np.float32) - charges - relaxed.toll
        advantage = np.maximum(gains - gains[:, offered].max(axis=1, initial=0)[:, None], 0)
        held = (
            saved[np.arange(len(saved)), np.append(offered, 0)[relaxed.picks]]
            * (relaxed.picks != OUT)[:, None]
        )
        movers = (advantage > 0).astype(np.float32)
        change = sample.weight * (np.einsum("ij,ijt->jt", movers, saved) - movers.T @ held)
        penalty = np.where(relaxed.hourly < 0, choices.goal.above, choices.goal.below)
        priced = np.flatnonzero(penalty)
        curvature = relaxed.curvature[np.ix_(priced, priced)] + np.diag(0.5 / penalty[priced])
        return saving_if_offered(sample.weight * advantage.sum(axis=0), change[:, priced], curvature)

    window = np.unique(2 * menu.hours + menu.mode, return_inverse=True)[1]
    return useful[Designer(judge, promise, menu.first, window, limit).design()]


def relieving_options(choices: Choices, feeders: Feeders, limit: int) -> Integers:
    """Return at most `limit` options, chosen greedily: each most lowers the overloads that are still left.

    Prices favour the options that shed most in the worst hours, and overlook a long, shallow one whose
    snapback fits under the limit. Here every option is tried, on each share of a feeder's homes.
    """
    need = feeders.needed_kwh / feeders.limit_kw[:, None]
    worst = np.argsort(-need.max(axis=1), kind="stable")[: min(SAMPLE_FEEDERS, feeders.overloaded.sum())]
    of_member = feeders.of_home[choices.members.row]
    samples = (replace(choices, members=choices.members.take(np.flatnonzero(of_member == f))) for f in worst)
    shed = np.array([_saved_by_all(homes.sample(SAMPLE_HOMES)) for homes in samples])
    gap, shed = need[worst], shed / feeders.limit_kw[worst, None, None]
    kept: set[int] = set()
    while len(kept) < limit:
        left = np.array([(np.maximum(gap[:, None] - share * shed, 0) ** 2).sum(axis=2) for share in _SHARES])
        shares = _SHARES[left.argmin(axis=0)]
        best = int(
            np.lexsort((shares.sum(axis=0) * choices.menu.degree_hours, left.min(axis=0).sum(axis=0)))[0]
        )
        if best in kept or not shares[:, best].any():
            break
        kept.add(best)
        gap = gap - shares[:, best, None] * shed[:, best]
        shed *= 1 - shares[:, best, None, None]
    return np.array(sorted(kept), np.int64)


def _saved_by_all(sample: Choices) -> Floats:
    """Return the (J, horizon) kWh saved by each option if every member that may take it does."""
    menu, members = sample.menu, sample.members
    size = sample.weight * members.size[:, menu.mode] * _open_options(sample)
    return np.asarray(
        np.einsum("ij,ijt->jt", size, sample.shapes.saved[members.kind[:, menu.mode], menu.block])
    )


def _open_options(choices: Choices) -> NDArray[np.bool_]:
    """(n, J) whether each option is within each member's budget, and covers only hours in its mode."""
    menu, members = choices.menu, choices.members
    stray_hours = menu.hours & ~members.hours[:, menu.mode]
    return np.asarray((stray_hours == 0) & (menu.degree_hours <= members.degree_hours[:, None]))
