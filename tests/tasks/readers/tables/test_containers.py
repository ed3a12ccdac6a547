"""Encodings, archives, workbooks and Parquet, and the limits on them."""

import bz2
import gzip
import lzma
from datetime import date, datetime, time, timedelta
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pytest

from tasks.errors import InputError
from tasks.readers import read_text
from tasks.readers.tables import text, unpacking
from tests.tasks.readers.files import CHICAGO, ramp, save, stamps, table, workbook, zipped

FIRST = "2023-07-14 05:00Z"
KWH = ramp(24)
HOURS = stamps("2023-07-14", 24)
TIDY = table("premise_id,timestamp,kwh", zip(["Müller"] * 24, HOURS, KWH, strict=True))
FRAME = pd.DataFrame({"premise_id": "42", "timestamp": pd.to_datetime(HOURS), "kwh": KWH})


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends(read, tmp_path, encoding, line_end):
    content = TIDY.replace("\n", line_end).encode(encoding)
    read(content).assert_hours(FIRST, KWH, "Müller")
    assert read_text(save(tmp_path, content)) == TIDY


def test_another_code_page_draws_a_warning_until_it_is_set(read):
    content = TIDY.replace("Müller", "Łódź").encode("cp1250")
    assert "meter_format.encoding" in read(content).warnings
    assert read(content, encoding="cp1250").ids == ["Łódź"]


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, lambda data: zipped({"a/b.gz": gzip.compress(data)})]
)
def test_packing_is_told_by_content(read, pack):
    read(pack(TIDY.encode()), "export.dat").assert_hours(FIRST, KWH)
    with pytest.raises(InputError, match="cannot be unpacked"):
        read(pack(TIDY.encode())[:-30], "export.dat")


def test_a_zip_of_several_kinds_of_file(read):
    members = {
        "1.csv": TIDY,
        "2.csv": "premise_id,timestamp,kwh\nMüller,2023-07-14 00:00,9\n",
        "42.parquet": FRAME.to_parquet(),
        "elm.xlsx": workbook({"Sheet1": [["time", "kWh"], *zip(HOURS, KWH, strict=True)]}),
        "readme.txt": "Thank you for your request.",
        "__MACOSX/._1.csv": b"\0\5\26\7",
    }
    found = read(zipped(members), "export.zip")
    assert found.ids == ["42", "Müller", "elm"]
    found.assert_hours(FIRST, [9, *KWH[1:]], "Müller")
    assert "Not read: readme.txt" in found.warnings


def test_a_mistake_in_one_member_stops_the_file(read):
    with pytest.raises(InputError, match=r"export\.zip/2\.csv, row 6"):
        read(zipped({"1.csv": TIDY, "2.csv": TIDY.replace("0.15", "lots")}), "export.zip")


def test_limits(read, monkeypatch):
    monkeypatch.setattr(unpacking, "FREELY_UNPACKED_BYTES", 2**20)
    for packed in (gzip.compress(b"0" * 2**24), zipped({"a.csv": b"0" * 2**24})):
        with pytest.raises(InputError, match="250 times its size"):
            read(packed)
    with pytest.raises(InputError, match="packed more than 3 times"):
        read(gzip.compress(gzip.compress(gzip.compress(gzip.compress(TIDY.encode())))))
    with pytest.raises(InputError, match="line longer than"):
        read(TIDY + "x," * text.MAX_LINE_BYTES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600), "old or password-protected Excel"),
        (bytes(range(256)) * 4, "not text"),
        (FRAME.to_parquet()[:-40], "not a readable Parquet"),
        (zipped({"xl/workbook.xml": "<"}), "not a readable workbook"),
        (zipped({}), "empty archive"),
    ],
    ids=range(5),
)
def test_unreadable_files(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


MOMENTS = [datetime(2023, 7, 14, hour) for hour in range(24)]


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        (["Timestamp"], [[moment - timedelta(milliseconds=2)] for moment in MOMENTS]),
        (["Date", "Time"], [[date(2023, 7, 14), moment.time()] for moment in MOMENTS]),
        (["Date", "End"], [[date(2023, 7, 14), timedelta(hours=hour + 1)] for hour in range(24)]),
        (["Date", "Time"], [[45121, hour / 24] for hour in range(24)]),
    ],
)
def test_workbooks_with_real_dates(read, names, cells):
    rows = [
        ["Usage"],
        [],
        ["Meter", *names, "kWh"],
        *([42, *at, kwh] for at, kwh in zip(cells, KWH, strict=True)),
    ]
    sheets = {"Notes": [["Exported for you"]], "Data": [*rows, ["Total", *[None] * len(names), 5.4]]}
    read(workbook(sheets), "meter.xlsx").assert_hours(FIRST, KWH, "42")


def test_a_workbook_with_times_as_headers(read):
    rows = [["Date (kWh)", *(time(hour) for hour in range(24))], [date(2023, 7, 14), *KWH]]
    read(workbook({"Sheet1": rows}), "meter.xlsx").assert_hours(FIRST, KWH)


def test_sheets_are_homes_unless_they_are_named_as_periods(read):
    days = [
        [["time", "kWh"], *zip(stamps(day, 24), KWH, strict=True)] for day in ("2023-07-31", "2023-08-01")
    ]
    assert read(workbook(dict(zip(["Elm", "Oak"], days, strict=True))), "m.xlsx").ids == ["Elm", "Oak"]
    assert read(workbook(dict(zip(["July", "Aug 23"], days, strict=True))), "m.xlsx").ids == ["m"]
    assert (
        read(workbook(dict(zip(["Elm", "Oak"], days, strict=True))), "m.xlsx", sheet="oak").json["hours"]
        == 24
    )


AWARE = FRAME["timestamp"].dt.tz_localize(CHICAGO)
FRAMES = {
    "categories": FRAME.astype({"premise_id": pd.CategoricalDtype(["unused", "42"])}),
    "whole ids": FRAME.assign(premise_id=42),
    "float ids": FRAME.assign(premise_id=42.0),
    "binary ids": FRAME.assign(premise_id=b"42"),
    "aware": FRAME.assign(timestamp=AWARE.dt.tz_convert("Asia/Tokyo").dt.as_unit("ns")),
    "epoch": FRAME.assign(timestamp=AWARE.dt.as_unit("ms").astype("int64")),
    "periods": FRAME.assign(timestamp=FRAME["timestamp"].dt.to_period("h")),
    "text": FRAME.astype(str),
    "nullable": FRAME.astype({"kwh": "Float32"}),
    "decimals": FRAME.assign(kwh=[Decimal(str(kwh)) for kwh in KWH]),
    "index": FRAME.set_index(["premise_id", "timestamp"]),
    "unnamed index": FRAME.set_index("timestamp").rename_axis(None),
    "leftover index": FRAME.sample(frac=1, random_state=0).assign(tags=[[1]] * 24, nothing=None, hour=0),
    "wide": FRAME.pivot(index="timestamp", columns="premise_id", values="kwh").assign(other=1.0),
    "date and time": FRAME.assign(date=AWARE.dt.date, timestamp=AWARE.dt.time),
    "views": FRAME.astype({"premise_id": pd.ArrowDtype(pa.large_string())}),
}


@pytest.mark.parametrize("name", FRAMES)
def test_parquet_as_pandas_writes_it(read, name):
    found = read(FRAMES[name].to_parquet(), "meter.parquet")
    found.assert_hours(FIRST, KWH, "42")
    assert found.json["premises"] == 1 + (name == "wide")


def test_partitioned_parquet_has_the_id_in_its_folder(read):
    assert read(FRAME.drop(columns="premise_id").to_parquet(), "premise_id=a%20b/part-0.parquet").ids == [
        "a b"
    ]
