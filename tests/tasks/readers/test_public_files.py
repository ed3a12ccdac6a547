import csv

import pandas as pd
import pytest

from tasks.errors import InputError
from tasks.store.listing import find_file
from tests.tasks.readers.files import inspect

CAUSES = {
    "green_button_daily.xml": "daily",
    "green_button_gas.xml": "gas",
    "ambiguous_dates.csv": "day_first",
    "no_header.csv": "has no header",
}
# These files do not say it, so they are refused until the setting does.
NEEDED = {"dsmr_tariffs_and_gas.csv": {"unit": "kWh"}, "slimmemeter_tariffs.xlsx": {"unit": "kWh"}}


@pytest.mark.parametrize("folder", ["formats", "formats/field"])
def test_every_file_gives_its_expected_answer(shared, tmp_path, subtests, folder):
    with (shared / folder / "expected.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    assert rows
    for row in rows:
        with subtests.test(row["file"]):
            check(find_file(str(shared / folder / row["file"]), "the test"), row, tmp_path / "out.csv")


def check(file, row, out):
    needed = NEEDED.get(file.name, {})
    for setting in needed:
        with pytest.raises(InputError, match=rf"meter_format\.{setting}"):
            inspect(file, out, row["timezone"])
    if row["kind"] == "refused":
        with pytest.raises(InputError) as raised:
            inspect(file, out, row["timezone"])
        assert CAUSES[file.name] in str(raised.value).replace(file.url, "")
        return
    found = inspect(file, out, row["timezone"], **needed).json
    assert found["kind"] == row["kind"]
    for key in ("first", "last"):
        assert pd.Timestamp(found[key]) == pd.Timestamp(row.get(key) or found[key])
    for key in ("premises", "hours", "import_kwh", "export_kwh", "mean_temp_f"):
        if row.get(key):
            assert found[key] == pytest.approx(
                float(row[key]), abs=1.5 if "allow 1.5" in row["note"] else 1e-3
            )


def test_a_measured_fleet_gives_the_hours_that_pandas_does(shared, tmp_path):
    path = shared / "data" / "swiss_measured" / "meter.parquet"
    frame = pd.read_parquet(path).astype({"kwh": float})
    expected = (
        frame.groupby(["premise_id", frame["timestamp"].dt.floor("h")])["kwh"].sum(min_count=4).dropna()
    )
    hours = inspect(
        find_file(str(path), "the test"), tmp_path / "out.csv", "Europe/Zurich"
    ).hours.sort_index()
    assert hours.index.equals(expected.index)
    assert abs(hours.to_numpy() - expected.to_numpy()).max() < 1e-8
