"""Which few blocks to offer, when only so many distinct schedules can be run."""

from dataclasses import replace

import numpy as np

from scheduling.delivery.choices import Choices
from scheduling.delivery.prices import relax
from scheduling.menus.cooling import Relaxation
from scheduling.menus.design import Designer, saving_if_offered
from scheduling.menus.entries import OUT
from scheduling.problem import Floats, Integers

SAMPLE_HOMES = 120
JUDGING_LOSS = 3e-3


def choose_options(choices: Choices, limit: int) -> Integers:
    """At most `limit` options, in ascending order. Menus are judged on a sample of the homes."""
    sample = choices.sample(SAMPLE_HOMES)
    menu, members = sample.menu, sample.members
    stray_hours = menu.hours & ~members.hours[:, menu.mode]
    is_open = (stray_hours == 0) & (menu.degree_hours <= members.degree_hours[:, None])
    useful = np.flatnonzero(is_open.any(axis=0))
    menu, is_open = menu.take(useful), is_open[:, useful]
    kind, size = members.kind[:, menu.mode], members.size[:, menu.mode]
    saved = sample.shapes.saved[kind, menu.block] * size[..., None].astype(np.float32)
    charges = size**2 * members.doubt[:, None] * sample.shapes.risk[kind, menu.block]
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
