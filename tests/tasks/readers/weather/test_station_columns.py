"""Which columns of a wide weather table are stations, and what those are called."""

import pytest

from tasks.errors import InputError
from tests.tasks.readers.files import by_column, ramp, stamps

HOURS, TEMP_F = stamps("2023-07-14", 24), ramp(24) * 100 + 40


@pytest.mark.parametrize(
    "header",
    [
        "time,temp_AUS_F,temp_DAL_F,temp_mean_F",
        "time,Temperature AUS degF,Temperature DAL degF,System average temperature degF",
        "time,AUS temp (°F),DAL temp (°F),Median temp (°F)",
        "Unit: °F\ntime,AUS,DAL,Max",
    ],
)
def test_a_statistic_of_the_stations_is_not_one_of_them(read, header):
    found = read(by_column(header, HOURS, TEMP_F, TEMP_F + 2, TEMP_F + 1))
    assert found.ids == ["AUS", "DAL"]
    found.assert_hours("2023-07-14 05:00Z", TEMP_F, "AUS")
    assert header.split(",")[-1] in found.warnings


def test_a_mean_is_read_alone_and_refused_beside_one_station(read):
    assert read(by_column("time,temp_avg_f,temp_max_f", HOURS, TEMP_F, TEMP_F)).json["stations"] == 1
    text = by_column("time,temp_avg_f,temp_AUS_f", HOURS, TEMP_F, TEMP_F + 1)
    with pytest.raises(InputError, match=r"weather_format\.value_column"):
        read(text)
    read(text, weather={"value_column": "temp_avg_f"}).assert_hours("2023-07-14 05:00Z", TEMP_F)


def test_a_letter_that_names_a_station_stays(read):
    text = by_column("time,temp_site_B,temp_site_C", HOURS, TEMP_F, TEMP_F)
    assert read(text, weather={"unit": "F"}).ids == ["site_B", "site_C"]
