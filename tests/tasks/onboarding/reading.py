"""Inspect a file with some keys stated, and return what it gives."""

import tempfile
import tomllib
from pathlib import Path

import pandas as pd

from tasks.onboarding.inspection import format_table
from tasks.onboarding.sorting import inspect_file
from tasks.settings.schema import Formats


def inspected(file, kind, zone, keys=None):
    """Return the inspection, and the rows that `--out` gets. The keys go by way of TOML."""
    settings = (tomllib.loads(format_table(kind, keys)) if keys else {}) | (
        {"timezone": zone} if zone else {}
    )
    with tempfile.TemporaryDirectory() as folder:
        found = inspect_file(file, Formats.model_validate(settings), kind, out := Path(folder, "read.csv"))
        return found, pd.read_csv(out, dtype={"premise_id": str, "station_id": str, "feeder": str})
