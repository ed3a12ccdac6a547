import numpy as np
import pytest

from scheduling import Contract
from scheduling.delivery import PRIOR, Homes, deliver
from scheduling.delivery.blocks import allowed_blocks
from scheduling.delivery.building import tabulate
from tests.scheduling.delivery.made_up import HOUR, cold_day, hot_day, model_with

OBEDIENT = {"offline": 1e-12, "overrides": 1e-12}
BLOCK = np.select([HOUR < 14, HOUR < 16, HOUR < 20], [0.0, -2.0, 4.0], 0.0)


def slow(equipment, numbers, asked_f, steps=200):
    """(N, horizon) kWh saved: Euler's method on the equations, in steps of 18 seconds."""
    dt, saved = 1 / steps, np.zeros(asked_f.shape)
    air, walls, slab = np.zeros((3, len(asked_f)))
    slack = 0
    for t in range(asked_f.shape[1]):
        temp_f = equipment.temp_f[:, t % 24]
        efficiency = np.exp(numbers.efficiency_per_f * equipment.sign * (temp_f - equipment.usual_f))
        strips = numbers.strips * np.interp(temp_f, [35, 45], [1, 0]) * (equipment.sign < 0)

        def electricity(heat, strips=strips):
            return heat + strips * np.maximum(heat - numbers.compressor_f, 0)

        usual = numbers.load_factor * equipment.load_f[:, t % 24] / efficiency
        load = np.minimum(usual, (usual + strips * numbers.compressor_f) / (1 + strips))
        on_strips = np.clip((usual - numbers.compressor_f) / (4 * equipment.leak + 1e-12), 0, 1)
        leak, spared = numbers.leak_factor * equipment.leak / (1 + strips * on_strips), 0
        slack = np.clip(1 - load / 3.5, 0, 1) ** 2 * (0.9 * slack + numbers.drift_f)
        for _ in range(steps):
            loss = leak * air + numbers.mass_coupling * (air - walls) + numbers.slab_coupling * (air - slab)
            wanted = loss + numbers.air_hours * (asked_f[:, t] - air) / dt
            s = np.clip(wanted, 0, load) + np.clip(
                wanted + numbers.air_hours * slack / dt, -numbers.spare_f, 0
            )
            walls, slab = walls + dt * (air - walls) / numbers.mass_hours, slab + dt * (air - slab) / 24
            air, spared = air + dt * (s - loss) / numbers.air_hours, spared + dt * s
        saved[:, t] = equipment.size * efficiency * (usual - electricity(load - spared))
    return saved


@pytest.mark.parametrize("heavy", [{}, {"mass_coupling": 8, "air_hours": 2}])
@pytest.mark.parametrize(("homes", "mode"), [(hot_day(40), 0), (cold_day(40), 1), (cold_day(40, 5), 1)])
def test_the_kernel_agrees_with_a_slow_twin_on_fine_steps(homes, mode, heavy):
    model, equipment = model_with(**OBEDIENT, **heavy), homes.modes[mode]
    asked_f = np.tile(np.pad(BLOCK, (0, 12)), (40, 1))
    fine = slow(equipment, model[mode].dynamics, asked_f)
    saved = deliver(homes, equipment.sign * asked_f, model).saved_kwh
    np.testing.assert_allclose(
        saved.sum(axis=0), fine.sum(axis=0), atol=0.03 * np.abs(fine.sum(axis=0)).max()
    )
    np.testing.assert_allclose(saved, fine, atol=0.05 * np.abs(fine).max())


def test_overrides_and_offline_homes_agree_with_monte_carlo():
    rng, count = np.random.default_rng(0), 20_000
    home = hot_day(5, compliance=0.8).take(np.array([1]))
    obeyed = BLOCK * (np.cumsum(rng.random((count, 24)) < 0.05 * BLOCK, axis=1) == 0)
    obeyed *= rng.random((count, 1)) < 1 / 1.25
    drawn = deliver(home.take(np.zeros(count, int)), obeyed, model_with(**OBEDIENT))
    expected = deliver(home.with_habits(1, 2), BLOCK[None], model_with(offline=0.25, overrides=0.025))
    for mean, draws in zip(expected, drawn, strict=True):
        np.testing.assert_allclose(mean[0], draws.mean(axis=0), atol=0.015 * mean.max())


@pytest.mark.parametrize(("sign", "temp_f"), [(1, 95), (-1, 50), (-1, 10)])
def test_no_home_sheds_more_than_it_uses(sign, temp_f):
    rng = np.random.default_rng(0)
    thermal = rng.exponential(1, (300, 24)) * (rng.random((300, 24)) > 0.2)
    homes = Homes.from_forecast(sign * rng.uniform(0, 0.2, (300, 24)), thermal, temp_f + rng.normal(0, 5, 24))
    saved = deliver(
        homes, rng.uniform(-3, 12, (300, 24)) * sign, model_with(load_factor=1, **OBEDIENT)
    ).saved_kwh
    assert (saved[:, :24] <= thermal + 1e-5).all()
    assert (saved[:, :24] > 0.999 * thermal)[thermal > 0].mean() > 0.2


@pytest.mark.parametrize(("response", "thermal", "temp_f"), [(0.08, 2, 95), (-0.05, 1, 50), (-0.1, 6, 5)])
def test_a_lasting_offset_settles_to_the_steady_response(response, thermal, temp_f):
    """Followed for a fortnight, as a day of that many hours."""
    day = Homes.from_forecast(np.outer([1, 0.7], np.full(24, response)), np.full((2, 24), thermal), temp_f)
    modes = tuple(
        mode._replace(load_f=np.tile(mode.load_f, 14), temp_f=np.tile(mode.temp_f, 14)) for mode in day.modes
    )
    homes = Homes(modes, np.tile(day.direction, 14), day.compliance)
    saved = deliver(homes, 3.0 * homes.direction, model_with(leak_factor=1, **OBEDIENT)).saved_kwh
    np.testing.assert_allclose(saved[:, homes.hours - 1], 3 * abs(response) * np.array([1, 0.7]), rtol=1e-3)
    assert (saved[:, 0] > 3 * saved[:, homes.hours - 1]).all()


def test_a_home_that_is_forecast_to_rest_just_as_it_is_released_still_snaps_back():
    def snapback(evening_kw):
        homes = Homes.from_forecast(np.full((1, 24), 0.08), np.where(HOUR < 20, 1.5, evening_kw)[None], 85)
        return -deliver(homes, np.maximum(BLOCK, 0)[None]).saved_kwh[0, 20:24]

    assert snapback(0)[0] == pytest.approx(snapback(1.5)[0], rel=0.15)
    assert snapback(0)[2:].sum() < snapback(1.5)[2:].sum() / 2


def test_recovery_costs_more_in_the_cold_than_above_the_strips_lock_out():
    def repaid(temp_f):
        homes = Homes.from_forecast(np.full((1, 24), -0.06), np.full((1, 24), 1.2), temp_f)
        saved = deliver(homes, -np.maximum(BLOCK, 0)[None]).saved_kwh[0]
        return -saved[20:].sum() / saved[:20].sum()

    assert repaid(25) > 1.1 * repaid(50) > 0.4


@pytest.mark.parametrize(("homes", "mode"), [(hot_day(6).with_habits(1, np.arange(6)), 0), (cold_day(6), 1)])
def test_the_table_of_blocks_is_each_block_followed_on_its_own(homes, mode):
    blocks = allowed_blocks(Contract(precondition_f=2, precondition_hours=2), 5, HOUR != 12, 15)
    equipment, table = homes.modes[mode], np.zeros((6, len(blocks.start), 36), np.float32)
    tabulate(equipment, PRIOR[mode].dynamics, blocks, 0, 6, table)
    for home in range(6):
        alone = deliver(homes.take(np.full(len(blocks.start), home)), equipment.sign * blocks.offsets_f(24))
        np.testing.assert_allclose(equipment.size[home] * table[home], alone.saved_kwh, atol=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones(24), np.ones(24), 80), "response has shape"),
        ((np.ones((2, 24)), np.ones((3, 24)), 80), "thermal has shape"),
        ((np.ones((2, 24)), np.ones((2, 24)), [80, 81]), "temp_f has shape"),
        ((np.ones((2, 24)), np.ones((2, 24)), np.nan), "temp_f holds nan"),
    ],
)
def test_bad_forecasts_are_refused_by_name(arguments, message):
    with pytest.raises(ValueError, match=message):
        Homes.from_forecast(*arguments)
