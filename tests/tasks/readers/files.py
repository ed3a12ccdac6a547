"""Write small input files and read them back."""

import io
import zipfile
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tasks.onboarding.inspection import Inspection
from tasks.onboarding.sorting import inspect_file
from tasks.settings.schema import Formats
from tasks.store.listing import find_file

CHICAGO = "America/Chicago"


@dataclass
class Read:
    """What `inspect` says of a file, and the hours that it writes: a series by id and UTC start."""

    inspection: Inspection
    hours: pd.Series

    @property
    def json(self):
        return self.inspection.to_json()

    @property
    def warnings(self):
        return " ".join(self.inspection.warnings)

    @property
    def ids(self):
        return sorted(self.hours.index.unique(0))

    def assert_hours(self, first, values, premise=None):
        """The complete hours are these, from `first` on; NaN stands for one that must be absent."""
        own = self.hours.droplevel(0) if premise is None else self.hours[premise]
        expected = pd.Series(values, pd.date_range(first, periods=len(values), freq="h"), float).dropna()
        assert own.index.tolist() == expected.index.tolist()
        np.testing.assert_allclose(own, expected, rtol=1e-6, atol=1e-9)


def save(folder, content, name="meter.csv"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return find_file(str(path), "the test")


def inspect(file, out, zone=CHICAGO, weather=None, **options):
    formats = Formats(meter_format=options, weather_format=weather or {}).model_copy(
        update={"timezone": zone}
    )
    inspection = inspect_file(file, formats, out=out)
    frame = pd.read_csv(out, dtype=str, keep_default_na=False)
    index = [frame.iloc[:, 0], pd.to_datetime(frame["timestamp"], utc=True)]
    return Read(inspection, frame.iloc[:, 2].astype(float).set_axis(index))


def table(header, rows):
    """CSV text from a header, which may have lines above it, and rows of cells."""
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def stamps(first, count, minutes=60, form="%Y-%m-%d %H:%M"):
    """Labels on Chicago's clock of consecutive intervals."""
    return pd.date_range(first, periods=count, freq=f"{minutes}min", tz=CHICAGO).strftime(form).tolist()


def ramp(count):
    """Readings that all differ, so that a shifted or swapped one shows."""
    return (0.11 + np.arange(count) * 0.01).round(2)


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def workbook(sheets):
    """xlsx bytes from lists of rows, by sheet title."""
    import openpyxl

    book, saved = openpyxl.Workbook(write_only=True), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def by_column(header, *columns):
    """CSV text from a header and columns of cells."""
    return table(header, zip(*columns, strict=True))
