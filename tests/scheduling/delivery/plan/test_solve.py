import itertools

import numpy as np
import pytest

from benchmarks.support.made_up import made_up_forecast
from scheduling import Contract, Problem, solve_dispatch
from scheduling.delivery import PRIOR, Belief, Homes, ResponseModel, deliver, solve_delivery
from scheduling.delivery.plan import choices, solve
from scheduling.delivery.plan.goal import Goal
from scheduling.paper import AUTHORS_GOAL, AUTHORS_PENALTY
from tests.scheduling.delivery.made_up import HOUR, cold_day, hot_day, window

FLEET = hot_day(300)
EVENING = window(16, 20, 75)


def cost_of(homes, saved, goal, penalty, overshoot=1):
    """The expected penalty of (..., homes, horizon) reductions, written out."""
    goal, penalty = np.pad(goal, (0, 12)), np.append(penalty, penalty[:12])
    gap = goal - saved.sum(axis=-2)
    variance_ratio = 1.36 * 1.07 / homes.compliance[:, None] - 1
    variance = (variance_ratio * saved**2).sum(axis=-2)
    return (np.where(gap > 0, 1, overshoot) * gap**2 + (1 + overshoot) / 2 * variance) @ penalty


def assert_blocks(plan, contract, homes, allowed=HOUR >= 0, budget=3):
    assert (plan.effort.sum(axis=1) <= budget + 1e-9).all()
    for row, direction in zip(plan.offset_f, homes.direction, strict=True):
        asked = np.flatnonzero(row)
        if len(asked):
            setback, before = (
                asked[row[asked] * direction[asked] > 0],
                asked[row[asked] * direction[asked] < 0],
            )
            assert list(asked) == [*before, *setback] == list(range(asked[0], asked[-1] + 1))
            assert len(set(row[setback])) == len(set(direction[asked])) == 1
            assert len(setback) <= contract.max_hours
            assert len(before) <= contract.precondition_hours
            assert allowed[setback].all()
            assert abs(row[setback[0]]) in contract.offsets_f(5)
            assert (np.abs(row[before]) <= contract.precondition_f).all()


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_never_exceeds_brute_force(seed):
    rng = np.random.default_rng(seed)
    homes, overshoot = hot_day(3, seed=seed, compliance=rng.uniform(0.6, 1, 3)), [1, 0, 3][seed % 3]
    contract = Contract(
        2, 2, max_homes=[None, 2][seed % 2], cost_per_home=0.002 * (seed % 4), precondition_f=1
    )
    wanted, allowed = window(16, 19, rng.uniform(0.3, 2)), (HOUR >= 16) & (HOUR < 19)
    menu = [np.zeros(24)] + [
        size * ((start <= HOUR) & (start + hours > HOUR)) - before * (start - 1 == HOUR)
        for start, hours, size, before in itertools.product((16, 17, 18), (1, 2), (1, 2), (0, 1))
        if start + hours <= 19
    ]
    saved = np.array([deliver(homes, np.tile(block, (3, 1))).saved_kwh for block in menu], float)
    picks = np.array(list(itertools.product(range(len(menu)), repeat=3)))
    picks = picks[(picks > 0).sum(axis=1) <= (contract.max_homes or 3)]
    toll = solve.comfort_toll(homes, Goal.of(homes, *wanted.values(), overshoot))
    charges = (toll * np.abs(menu).sum(axis=1)[picks] + contract.cost_per_home * (picks > 0)).sum(axis=1)
    costs = cost_of(homes, saved[picks, np.arange(3)], **wanted, overshoot=overshoot)

    plan = solve_delivery(homes, contract, **wanted, overshoot=overshoot, allowed=allowed)
    best, paid = (costs + charges).min(), plan.objective - plan.cost
    assert plan.lower_bound <= costs[charges <= paid + 1e-9].min() + 1e-6
    assert 0.5 * best < plan.lower_bound + paid <= best + 1e-6
    assert best - 1e-6 <= plan.objective <= best + 0.03 * plan.no_action_cost


@pytest.mark.parametrize("wanted", [window(16, 20, 400), {"goal": AUTHORS_GOAL, "penalty": AUTHORS_PENALTY}])
def test_at_the_papers_size_the_plan_is_next_to_its_bound_and_states_its_own_cost(wanted):
    homes = hot_day(1493)
    plan = solve_delivery(homes, Contract(), **wanted)
    assert plan.cost - plan.lower_bound <= max(0.02 * plan.objective, 0.001 * plan.no_action_cost)
    assert plan.cost == pytest.approx(
        cost_of(homes, deliver(homes, plan.offset_f).saved_kwh, **wanted), rel=1e-3
    )


@pytest.mark.parametrize(
    "contract",
    [
        Contract(),
        Contract(2.7, 3, 0.9, precondition_f=1.8, precondition_hours=2),
        Contract(max_schedules=5),
        Contract(max_schedules=1, precondition_f=2),
        Contract(max_homes=60, cost_per_home=0.05),
    ],
)
def test_every_term_of_the_contract_is_kept(contract):
    budget, allowed = np.resize([3, 0, 1, 3], 300), (HOUR >= 16) & (HOUR < 22)
    plan = solve_delivery(FLEET, contract, **window(16, 20, 50), budget=budget, allowed=allowed)
    assert_blocks(plan, contract, FLEET, allowed, budget)
    assert 0 < plan.enrolled <= (contract.max_homes or 300)
    assert len(np.unique(plan.offset_f, axis=0)) - 1 <= (contract.max_schedules or 300)
    assert plan.lower_bound <= plan.cost < 0.2 * plan.no_action_cost


@pytest.mark.parametrize(("homes", "first"), [(FLEET, 16), (cold_day(300), 6)])
def test_staggered_blocks_hold_a_flat_goal_and_spread_the_snapback(homes, first):
    plan = solve_delivery(homes, Contract(), **window(first, first + 4, 75))
    np.testing.assert_allclose(plan.expected_kwh[first : first + 4], 75, rtol=0.04)
    together = np.where(first + 4 > HOUR, np.abs(plan.offset_f), 0) * homes.direction
    assert plan.expected_kwh.min() > 0.5 * deliver(homes, together).saved_kwh.sum(axis=0).min()


def test_pre_cooling_is_used_where_it_pays():
    wanted = window(16, 20, 300)
    plain, cooled = (solve_delivery(FLEET, Contract(precondition_f=f), **wanted, budget=5) for f in (0, 2))
    assert cooled.expected_kwh[15] < 0 == plain.expected_kwh[15]
    assert cooled.cost < 0.9 * plain.cost


def test_nobody_is_made_uncomfortable_for_a_rounding_error(monkeypatch):
    plan = solve_delivery(FLEET, Contract(), **EVENING)
    monkeypatch.setattr(solve, "COMFORT_SHARE", 1e-5)
    heedless = solve_delivery(FLEET, Contract(), **EVENING)
    assert plan.degree_hours < 0.75 * heedless.degree_hours
    assert plan.cost < heedless.cost + 0.005 * plan.no_action_cost


def test_at_least_lets_the_first_hour_pass_the_goal():
    contract, wanted = Contract(max_schedules=1), window(16, 20, 40)
    exact, at_least = (solve_delivery(FLEET, contract, **wanted, overshoot=weight) for weight in (1, 0))
    assert at_least.expected_kwh[16:20].min() > 1.5 * exact.expected_kwh[16:20].min()
    assert at_least.expected_kwh[16] > 1.5 * exact.expected_kwh[16]


@pytest.mark.parametrize("hours", [23, 25])
def test_a_block_that_ends_at_midnight_pays_for_its_snapback(hours):
    plan = solve_delivery(hot_day(200, hours), Contract(), **window(hours - 2, hours, 20, hours))
    assert plan.offset_f[:, -1].any()
    assert plan.expected_kwh.shape == (hours + 12,)
    assert plan.cost > 0.01 * plan.expected_kwh[hours] ** 2 > 0.1
    np.testing.assert_allclose(plan.expected_kwh[hours - 2 : hours], 20, rtol=0.1)


def test_a_fleet_that_heats_in_the_morning_and_cools_in_the_afternoon():
    response, _, _ = made_up_forecast(200)
    size = response.max(axis=1, keepdims=True)
    sign = np.select([HOUR < 10, HOUR < 13], [-1, 0], 1)
    homes = Homes.from_forecast(size * sign, 12 * size * np.abs(sign), 65 + 15 * sign)
    goal = window(6, 8, 15)["goal"] + window(16, 18, 15)["goal"]
    contract = Contract(precondition_f=1)
    plan = solve_delivery(homes, contract, goal=goal, penalty=np.where(goal, 0.2, 0.01))
    assert_blocks(plan, contract, homes)
    assert plan.offset_f[:, 7].min() < 0 < plan.offset_f[:, 17].max()
    np.testing.assert_allclose(plan.expected_kwh[:24][goal > 0], 15, rtol=0.08)


def test_a_goal_out_of_reach_takes_everyone_and_a_goal_of_nothing_nobody():
    plan = solve_delivery(FLEET, Contract(), **window(16, 20, 5000))
    assert plan.enrolled >= 0.95 * np.count_nonzero(FLEET.modes[0].size)
    assert plan.cost - plan.lower_bound < 1e-3 * (plan.no_action_cost - plan.cost)
    for homes, contract, wanted in [
        (FLEET, Contract(), window(16, 20, 0)),
        (FLEET, Contract(max_homes=0), EVENING),
        (FLEET, Contract(), EVENING | {"allowed": HOUR < 0}),
        (FLEET, Contract(), EVENING | {"budget": 0}),
        (Homes.from_forecast(np.zeros((2, 24)), np.zeros((2, 24)), 70), Contract(), EVENING),
    ]:
        idle = solve_delivery(homes, contract, **wanted)
        assert (idle.enrolled, idle.cost, idle.lower_bound) == (0, idle.no_action_cost, idle.no_action_cost)


def test_classes_of_home_change_little_and_threads_nothing(monkeypatch):
    monkeypatch.setattr(choices, "MOST_CLASSES", 200)
    homes = hot_day(9000)
    one, three = (solve_delivery(homes, Contract(), **window(16, 20, 2500), threads=n) for n in (1, 3))
    np.testing.assert_array_equal(one.offset_f, three.offset_f)
    assert (one.cost, one.lower_bound) == (three.cost, three.lower_bound)
    np.testing.assert_allclose(one.expected_kwh, deliver(homes, one.offset_f).saved_kwh.sum(axis=0), atol=50)


def test_the_band_is_set_by_doubt_about_the_model():
    sure = ResponseModel(
        *(Belief(belief.mean, belief.covariance / 100, belief.day_to_day) for belief in PRIOR)
    )
    wide, narrow = (solve_delivery(FLEET, Contract(), **EVENING, model=model) for model in (PRIOR, sure))
    assert wide.low_kwh[17] / 0.7 < 75 < wide.high_kwh[17] / 1.4
    assert 0.75 * 75 < narrow.low_kwh[17] < narrow.expected_kwh[17] < narrow.high_kwh[17] < 1.25 * 75


def test_the_steady_solver_refuses_pre_conditioning():
    with pytest.raises(ValueError, match="solve_delivery"):
        solve_dispatch(
            Problem(np.ones((1, 24)), np.ones((1, 24)), 1, 1, 3), Contract(precondition_f=2), step_f=5
        )
