"""Which columns hold the energy, and which way it flows."""

import numpy as np
import pytest

from tasks.errors import InputError
from tests.tasks.readers.files import by_column, ramp, stamps, table

FIRST = "2023-07-14 05:00Z"
HOURS = stamps("2023-07-14", 24)
KWH, ONES = ramp(24), np.ones(24)


@pytest.mark.parametrize("header", ["kWh inflow,kWh outflow", "offtake_kwh,injection_kwh"])
def test_words_for_the_two_directions(read, header):
    read(by_column(f"time,{header}", HOURS, KWH + 1, ONES)).assert_hours(FIRST, KWH)


@pytest.mark.parametrize(
    "header",
    ["Import low,Import high,Export low,Export high", "Afname hoog,Afname laag,Export hoog,Export laag"],
)
def test_tariffs_named_by_their_level_add_up(read, header):
    text = by_column(f"time,{header},Temp (°C)", HOURS, KWH, ONES, ONES / 4, ONES * 0.75, ONES * 20)
    with pytest.raises(InputError, match=r"meter_format\.unit"):
        read(text)
    read(text, unit="kWh").assert_hours(FIRST, KWH)


def test_low_and_high_usage_are_homes(read):
    assert read(by_column("time,Low usage (kWh),High usage (kWh)", HOURS, KWH, ONES)).ids == ["High", "Low"]


def test_import_and_export_beside_a_temperature_are_not_weather(read):
    text = by_column("meter,time,import_x,export_x,temp_c", ["m1"] * 24, HOURS, KWH + 1, ONES, ONES * 20)
    with pytest.raises(InputError, match=r"meter_format\.value_column"):
        read(text)
    read(text, value_column="import_x", export_column="export_x", unit="kWh").assert_hours(FIRST, KWH)


@pytest.mark.parametrize("name", ["Volume", "Hoeveelheid"])
def test_the_only_numbers_beside_a_unit_column_are_the_energy(read, name):
    values = ["", *KWH[1:] * 1000]
    text = by_column(f"meter,time,{name},UOM,Cost", ["m1"] * 24, HOURS, values, ["Wh"] * 24, ONES)
    read(text).assert_hours("2023-07-14 06:00Z", KWH[1:])
    for unclear in (text.replace("Cost", "Other"), text.replace("Wh", "m3")):
        with pytest.raises(InputError, match=r"meter_format\.value_column"):
            read(unclear)


def halves(place, order, factor=2):
    """Return half-hourly rows, with each hour's total in one of its two rows."""
    rows = []
    for row, at in enumerate(stamps("2023-07-14", 48, 30)):
        total = [KWH[row // 2] * factor, "kWh", 60] if row % 2 == place else [""] * 3
        first, second = [total, [KWH[row // 2], "kWh", 30]][::order]
        rows.append(["m1", at, *first, *second])
    return table("meter,time" + ",Energy,Unit,Duration" * 2, rows)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("place", [0, 1])
@pytest.mark.parametrize("settings", [{}, {"value_column": "Energy"}])
def test_the_same_energy_at_two_steps_counts_once(read, place, order, settings):
    found = read(halves(place, order), **settings)
    found.assert_hours(FIRST, KWH * 2)
    assert "longer step" in found.warnings


def test_a_header_with_two_steps_may_be_repeated(read):
    read(halves(0, 1) * 2).assert_hours(FIRST, KWH * 2)


def test_columns_of_one_name_that_disagree_are_refused(read):
    with pytest.raises(InputError, match="a name of its own"):
        read(halves(0, 1, factor=3))
