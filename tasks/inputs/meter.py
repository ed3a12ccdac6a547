"""New and changed meter files, read into the form that the history keeps."""

import logging
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from tasks.cluster import Cluster, log_progress
from tasks.errors import InputError, RunError
from tasks.inputs.mappings import fingerprint, with_mapping
from tasks.readers.meter.file import read_meter
from tasks.readers.options import MeterFormat
from tasks.settings import Settings
from tasks.store import Store
from tasks.store.filesystem import InputFile
from tasks.store.history.log import Staging
from tasks.store.history.meter import MeterHistory
from tasks.store.history.parts import PartWriter
from tasks.store.history.sources import Contents
from tasks.store.listing import find_files
from tasks.store.scratch import scratch_folder

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Reading:
    """How the files of one meter setting are read."""

    store: Store
    setting: str
    timezone: str
    options: MeterFormat

    def to_folder(self, file: InputFile, folder: Path) -> Contents:
        logger.debug("Reading %s", file.name)
        deep = file.url.rpartition("/")[0] not in (self.setting, self.setting.rpartition("/")[0])
        return stage_meter_file(file, self.timezone, self.options, folder, in_subfolder=deep)


def read_meter_files(settings: Settings, staged: Staging, cluster: Cluster | None = None) -> MeterHistory:
    """Stage the meter files that are new or have changed, and index the history."""
    setting, files = settings.feed(settings.inputs.meter), find_files(settings.inputs.meter, "inputs.meter")
    reading = _Reading(staged.catalogue.store, setting, settings.timezone, settings.meter_format)
    options = partial(fingerprint, settings.timezone, settings.meter_format)
    hand_out = (
        partial(cluster.map, read_on_worker, reading, progress=log_progress("Reading meter files"))
        if cluster
        else None
    )
    staged.update("meter", setting, files, options, reading.to_folder, hand_out)
    in_use = staged.in_use(
        "meter", setting, keep_removed=settings.inputs.keep_removed, listed=settings.inputs.meter
    )
    return MeterHistory(tuple(in_use), staged.catalogue)


def read_on_worker(reading: _Reading, work: tuple[InputFile, str]) -> Contents | None:
    """Read a meter file into the store, if this worker sees the same version of it as the flow does.

    Otherwise, or after any fault, return None. The flow then reads the file itself, so that errors are
    reported in the order of the files.
    """
    file, prefix = work
    with suppress(InputError, RunError, OSError), scratch_folder() as scratch:
        if find_files(file.url, "inputs.meter") == [file]:
            contents = reading.to_folder(file, scratch)
            reading.store.upload(scratch, prefix)
            return contents
    return None


def stage_meter_file(
    file: InputFile, timezone: str, options: MeterFormat, folder: Path, *, in_subfolder: bool = False
) -> Contents:
    """Read one meter file into `folder`."""
    with closing(PartWriter(folder)) as writer:
        summary = read_meter(file, timezone, options, writer.write, in_subfolder=in_subfolder)
    return with_mapping(writer.finish(summary.readings, summary.notes.warnings), options, file, summary.notes)
