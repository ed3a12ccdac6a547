"""Which station a file's readings belong to, and what is said when that is unclear."""

import re
import shutil

import numpy as np
import pytest

from tasks.errors import InputError
from tasks.inputs.day import gather_inputs
from tests.fleets import DAY


def split_by_station(fleet, names):
    for (_, frame), name in zip(fleet.read("weather").groupby("station_id"), names, strict=True):
        fleet.write(f"stations/{name}", frame.drop(columns="station_id"))
    fleet.edit('"weather.parquet"', '"stations"')


def test_files_without_a_station_column_go_by_their_names(fleet):
    expected = gather_inputs(fleet.settings, DAY).weather.current
    split_by_station(fleet, ["foothills", "valley"])
    found = gather_inputs(fleet.settings, DAY).weather.current
    np.testing.assert_equal(found.stations, expected.stations)


@pytest.mark.parametrize("ending", ["", "_F"])
def test_a_premises_file_may_name_a_column_of_weather_with_or_without_its_unit(fleet, ending):
    expected = gather_inputs(fleet.settings, DAY).weather.current.stations
    wide = fleet.read("weather").pivot(index="timestamp", columns="station_id", values="temp_f")
    fleet.write("weather", wide.rename(columns="temp_{}_F".format).reset_index())
    premises = fleet.folder / "premises.csv"
    premises.write_text(re.sub("(foothills|valley)", rf"\1{ending}", premises.read_text()))
    shutil.rmtree(fleet.store)
    found = gather_inputs(fleet.settings, DAY).weather.current.stations
    np.testing.assert_equal(found, {name + ending: values for name, values in expected.items()})


def test_a_file_of_unknown_station_is_not_guessed_at(fleet):
    split_by_station(fleet, ["foothills", "export"])
    with pytest.raises(InputError, match=r"export\.parquet does not say which station"):
        gather_inputs(fleet.settings, DAY)
    assert not fleet.store.exists()


def test_files_from_two_places_are_not_merged_in_silence(fleet):
    split_by_station(fleet, ["north", "south"])
    fleet.edit('premises = "premises.csv"', "")
    (warning,) = gather_inputs(fleet.settings, DAY).warnings()
    assert "(north.parquet, south.parquet) were taken for one" in warning


def test_a_removed_file_of_unknown_station_does_not_block_later_runs(fleet):
    split_by_station(fleet, ["foothills", "export"])
    fleet.edit('premises = "premises.csv"', "# unlisted")
    gather_inputs(fleet.settings, DAY)
    fleet.edit("# unlisted", 'premises = "premises.csv" ')
    (fleet.folder / "stations/export.parquet").rename(fleet.folder / "stations/valley.parquet")
    inputs = gather_inputs(fleet.settings, DAY)
    assert sorted(inputs.weather.current.stations) == ["foothills", "valley"]
    assert "export.parquet" in inputs.warnings()[0]


def test_several_stations_need_a_premises_file_and_one_does_not(fleet):
    fleet.edit('premises = "premises.csv"', "")
    with pytest.raises(InputError, match=r"2 stations.*inputs\.premises"):
        gather_inputs(fleet.settings, DAY)
    fleet.write("weather", fleet.read("weather").query("station_id == 'valley'"))
    assert list(gather_inputs(fleet.settings, DAY).weather.current.stations) == ["valley"]


def test_station_ids_that_do_not_agree_are_both_shown(fleet):
    fleet.write("weather", fleet.read("weather").assign(station_id=lambda frame: "K" + frame["station_id"]))
    with pytest.raises(InputError, match=r"\(foothills, valley\).*Kfoothills, Kvalley"):
        gather_inputs(fleet.settings, DAY)
