import pytest

from tasks.errors import InputError
from tasks.onboarding.sorting import inspect_file
from tasks.settings.schema import Formats
from tests.tasks.readers.files import CHICAGO, save, stamps, table

ROWS = [("007", at, "" if n == 5 else 2 - n // 20 * 3) for n, at in enumerate(stamps("2023-07-14", 24))]
TEXT = table("Meter,Interval start,Usage (kWh)", ROWS)


def test_what_is_reported(read):
    found = read(TEXT)
    assert found.json == found.json | {
        "kind": "meter",
        "premises": 1,
        "hours": 23,
        "missing_hours": 1,
        "import_kwh": 38,
        "export_kwh": 4,
        "first": "2023-07-14T05:00:00Z",
        "last": "2023-07-15T04:00:00Z",
        "warnings": ["Blank readings, taken as gaps: 1 (first: row 7)."],
    }
    rows = dict(found.inspection.rows())
    assert [rows[label] for label in ("layout", "id column", "unit", "zone", "step", "missing hours")] == [
        *["a row a reading", '"Meter"', "kWh"],
        *[CHICAGO, "60 minutes", "1"],
    ]


def test_out_is_left_alone_unless_the_file_is_read(tmp_path):
    def inspect(content, out):
        inspect_file(save(tmp_path, content), Formats(timezone=CHICAGO), out=out)

    out = tmp_path / "out.csv"
    out.write_text("earlier")
    with pytest.raises(InputError, match="not a number"):
        inspect(TEXT + "007,2023-07-15 00:00,x\n", out)
    with pytest.raises(InputError, match="the file being read"):
        inspect(TEXT, tmp_path / "meter.csv")
    with pytest.raises(InputError, match="cannot be written"):
        inspect(TEXT, tmp_path / "absent" / "out.csv")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "out.csv": "earlier",
        "meter.csv": TEXT,
    }


def test_an_unknown_zone(read):
    with pytest.raises(InputError, match=r'not a time zone.*"Europe/Zurich"'):
        read(TEXT, zone="europe/zurich")
