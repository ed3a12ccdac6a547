"""One home's several columns and files stay one home, and several homes stay several."""

import numpy as np
import pytest

from tasks.errors import InputError
from tests.tasks.readers.files import by_column, ramp, stamps, zipped

FIRST = "2023-07-14 05:00Z"
HOURS = stamps("2023-07-14", 24)
KWH, ONES = ramp(24), np.ones(24)
DAYTIME = (np.arange(24) >= 7) & (np.arange(24) < 21)
PLAIN = by_column("time,kwh", HOURS, KWH)


def hourly(header, *columns):
    return by_column(f"time,{header}", HOURS, *columns)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Peak kWh,Off-peak kWh", [KWH * DAYTIME, KWH * ~DAYTIME]),
        ("Day (kWh),Night (kWh)", [np.where(DAYTIME, KWH, np.nan), np.where(DAYTIME, np.nan, KWH)]),
        ("Peak kWh,Shoulder kWh,Controlled load kWh", [KWH / 2, KWH / 4, KWH / 4]),
        ("Import T1 kWh,Import T2 kWh,Export T1 kWh,Export T2 kWh", [KWH, ONES, ONES / 2, ONES / 2]),
        ("Bezug HT (kWh),Bezug NT (kWh),Einspeisung (kWh)", [KWH, ONES, ONES]),
        ("L1 (W),L2 (W),L3 (W),Voltage L1", [KWH * 500, KWH * 250, KWH * 250, ONES * 230]),
        ("Phase A kWh,Phase B kWh,Total kWh", [KWH / 2, KWH / 2, KWH]),
        ("Energy kWh (A),Energy kWh (B),Returned kWh (A),Returned kWh (B)", [KWH, ONES, ONES, ONES * 0]),
        (
            "Vue-Mains_A (kWhs),Vue-Mains_B (kWhs),Vue-Mains_C (kWhs),Vue-Oven (kWhs)",
            [KWH / 2] * 2 + [["No CT"] * 24, ONES],
        ),
        ("Mains (kWh),Net room (kWh),Water Heater (kWh)", [KWH, ONES, ONES]),
        (
            "Produced kWh,Consumed kWh,Exported to Grid kWh,Imported from Grid kWh",
            [ONES * 3, KWH + 3, ONES, KWH + 1],
        ),
        ("Consumo registado (kW),Injeção registada (kW)", [KWH + 1, ONES]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_columns_of_one_home(read, header, columns):
    found = read(hourly(header, *columns))
    assert found.ids == ["meter"]
    found.assert_hours(FIRST, KWH)


def test_tariffs_add_up_for_each_meter_of_a_premise(read):
    columns = (["p"] * 48, ["a"] * 24 + ["b"] * 24, HOURS * 2, [*KWH, *ONES], [*ONES, *ONES])
    read(by_column("premise_id,meter,time,T1 kWh,T2 kWh", *columns)).assert_hours(FIRST, KWH + 3)


def test_a_gap_in_one_phase_is_a_gap(read):
    gappy = np.where(np.arange(24) == 5, np.nan, 1)
    read(hourly("L1 kWh,L2 kWh", KWH, gappy)).assert_hours(FIRST, KWH + gappy)


@pytest.mark.parametrize(
    "header",
    [
        "Kitchen (kWh),Fridge usage (kWh)",
        "House-Mains_A (kWh),Barn-Mains_A (kWh)",
        "Smith peak kWh,Jones off-peak kWh",
        "Electricity 1 (kWh),Electricity 2 (kWh)",
        "Rate 1 kWh,Rate 2 kWh",
        "CT1 (W),CT2 (W)",
        "1.8.1 (kWh),1.8.2 (kWh)",
        "a_total_act_energy_kwh,b_total_act_energy_kwh",
    ],
)
def test_columns_that_may_be_one_home_stop_until_a_setting_says(read, header):
    text = hourly(header, KWH, ONES)
    with pytest.raises(InputError, match=r"meter_format\.value_column.*meter_format\.layout"):
        read(text)
    scale = 1e-3 if "(W)" in header else 1
    read(text, value_column=header.split(",")).assert_hours(FIRST, (KWH + 1) * scale)
    assert len(read(text, layout="column_per_home").ids) == 2


def test_columns_that_take_turns_may_be_tariffs_in_any_language(read):
    text = hourly("Päivä (kWh),Yö (kWh)", KWH * DAYTIME, KWH * ~DAYTIME)
    with pytest.raises(InputError, match=r"meter_format\.value_column"):
        read(text)
    read(text, value_column=["Päivä (kWh)", "Yö (kWh)"]).assert_hours(FIRST, KWH)


@pytest.mark.parametrize("unit", [" (kWh)", " (kWatts)", ""])
@pytest.mark.parametrize(
    "homes", [["Elm St", "Gas Lane", "Water St"], ["1 Peak Rd", "2 Main St", "3 Solar Way"]]
)
def test_a_street_is_a_home_whatever_it_is_named_for(read, homes, unit):
    assert read(hourly(",".join(home + unit for home in homes), KWH, KWH, KWH)).ids == homes


def test_gas_in_kwh_is_still_gas(read):
    read(hourly("Electricity (kWh),Gas (kWh)", KWH, ONES)).assert_hours(FIRST, KWH)
    with pytest.raises(InputError, match="holds gas"):
        read(hourly("Gas usage (kWh)", KWH))


def test_either_column_setting_works_without_the_other(read):
    text = hourly("Active energy kWh (A),Returned energy kWh (A)", KWH + 1, ONES)
    read(text, export_column="Returned energy kWh (A)").assert_hours(FIRST, KWH)
    read(text, value_column="Active energy kWh (A)").assert_hours(FIRST, KWH)
    read(text, export_column=[]).assert_hours(FIRST, KWH + 1)


def test_a_chosen_home_does_not_get_the_export_of_another(read):
    text = hourly("Smith (kWh),Jones (kWh),Jones export (kWh)", KWH, ONES, ONES)
    read(text, value_column="Smith (kWh)").assert_hours(FIRST, KWH)
    homes = read(text, value_column=["Smith (kWh)"], layout="column_per_home")
    assert homes.ids == ["Smith"]


@pytest.mark.parametrize(
    ("path", "premise"),
    [
        *[
            (f"elm/{name}.csv", "elm")
            for name in ("2023-07", "July", "jul_2023", "usage_2023-07-14", "2023Q3")
        ],
        ("elm/2023/2023-07.csv", "elm"),
        ("2017/2023-07.csv", "2017"),
        ("downloads/elm_2023-07.csv", "elm"),
        *[(f"homes/{name}.csv", name) for name in ("7", "2017", "202307", "Marsh", "unit 12-3", "usage")],
    ],
)
def test_a_date_is_not_the_name_of_a_home(read, path, premise):
    assert read(PLAIN, path).ids == [premise]


def test_folders_in_an_archive(read):
    assert read(zipped({"elm/usage.csv": PLAIN, "oak/usage.csv": PLAIN}), "all.zip").ids == ["elm", "oak"]
    numbered = zipped({"elm/2023/07.csv": PLAIN, "oak/2023/08.csv": PLAIN})
    with pytest.raises(InputError, match=r"meter_format\.named_by"):
        read(numbered, "all.zip")
    assert read(numbered, "all.zip", named_by="folder").ids == ["elm", "oak"]
    assert read(numbered, "all.zip", named_by="file").ids == ["07", "08"]
