import numpy as np
import pandas as pd
import pytest

from tasks.errors import InputError
from tasks.readers import read_premises
from tasks.readers.options import PremisesFormat
from tests.tasks.readers.files import save, workbook

CLEAN = "premise_id,station_id,budget,compliance,available\n007,1,2.5,0.9,true\nNA,KAUS,,,no\n"
EXPECTED = pd.DataFrame(
    {
        "station_id": ["1", "KAUS"],
        "budget": [2.5, np.nan],
        "compliance": [0.9, np.nan],
        "available": [True, False],
        "feeder": ["", ""],
    },
    pd.Index(["007", "NA"], name="premise_id"),
)
NAMES = ["Premise ID", "Weather Station", "Budget (hours)", "Compliance", "AVAILABLE"]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN + "007,1,2.5,0.9,true\n,,,,\nTotal,,2.5,,\n",
        f"Our homes\n\n{';'.join(NAMES)};Notes\n'007;1;2,5;90%;;new\nNA;KAUS;-;n/a;0;\n".encode("utf-16"),
        workbook(
            {
                "Notes": [["see the next sheet"]],
                "Homes": [NAMES, ["007", 1, 2.5, 0.9, True], ["NA", "KAUS", None, None, False]],
            }
        ),
        EXPECTED.to_parquet(),
    ],
    ids=["clean", "repeats and totals", "spreadsheet text", "xlsx", "parquet"],
)
def test_forms(tmp_path, content):
    pd.testing.assert_frame_equal(read_premises(save(tmp_path, content)), EXPECTED)


def test_only_the_id_is_required(tmp_path):
    (row,) = read_premises(save(tmp_path, "premise_id,timezone\na,UTC\n")).itertuples()
    assert (row.Index, row.station_id, row.available) == ("a", "", True)
    assert np.isnan([row.budget, row.compliance]).all()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("premise_id", "who", "no column premise_id"),
        ("budget", "bugdet", '"bugdet".*budget'),
        ("available", "availability", '"availability".*available'),
        ("station_id", "staton_id", '"staton_id".*station_id'),
        ("2.5", "-1", "row 2.*budget"),
        ("2.5", "#REF!", "row 2.*budget"),
        ("0.9", "90", "row 2.*from 0 to 1"),
        ("no\n", "maybe\n", "row 3.*true, false or empty"),
        ("NA", "", "row 3.*an id"),
        ("NA", "007", "rows 2 and 3.*listed twice"),
        (CLEAN.split("\n", 1)[1], "", "lists no premise"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_premises(save(tmp_path, CLEAN.replace(old, new)))


def available(tmp_path, name, cells, **columns):
    text = f"premise_id,{name}\n" + "".join(f"{n},{cell}\n" for n, cell in enumerate(cells))
    return read_premises(save(tmp_path, text), PremisesFormat(columns=columns))["available"].tolist()


@pytest.mark.parametrize(
    ("name", "cells", "meaning", "expected"),
    [
        ("opt_out", ["yes", "no", ""], "unavailable", [False, True, True]),
        ("Medical Baseline", ["1", "0", ""], "unavailable", [False, True, True]),
        ("LifeSupport", ["Y", "N", ""], "unavailable", [False, True, True]),
        ("consent", ["yes", "no", ""], "available", [True, False, False]),
        ("enrolled", ["TRUE", "FALSE", ""], "available", [True, False, False]),
        ("status", ["Active", "Left", ""], ["active"], [True, False, False]),
        ("opted_out_on", ["2023-01-05", "", ""], [""], [False, True, True]),
        ("enrollment_date", ["2023-01-05", "", ""], "ignore", [True, True, True]),
        ("availability", ["high", "low", ""], "ignore", [True, True, True]),
    ],
)
def test_a_column_that_may_forbid_asking_stops_until_it_is_explained(
    tmp_path, name, cells, meaning, expected
):
    with pytest.raises(InputError, match=rf'"{name}".*premises_format\.columns'):
        available(tmp_path, name, cells)
    assert available(tmp_path, name, cells, **{name: meaning}) == expected


def test_every_column_must_allow_a_home(tmp_path):
    found = available(tmp_path, "available,opt_out", ["no,no", "yes,yes", ","], opt_out="unavailable")
    assert found == [False, False, True]


def test_an_explanation_that_does_not_fit_is_an_error(tmp_path):
    with pytest.raises(InputError, match=r"row 3.*premises_format\.columns"):
        available(tmp_path, "opt_out", ["no", "pending"], opt_out="unavailable")
    assert available(tmp_path, "opt_out", ["no", "pending"], opt_out=["no"]) == [True, False]
    with pytest.raises(InputError, match="lacks opt_out"):
        available(tmp_path, "notes", ["new"], opt_out="unavailable")
