"""New and changed meter files, read into the form that the history keeps."""

import logging
from contextlib import closing
from pathlib import Path

from tasks.days import Span
from tasks.digest import digest
from tasks.readers import READER_VERSION
from tasks.readers.meter.file import read_meter
from tasks.readers.options import MeterFormat
from tasks.settings import Settings
from tasks.store.filesystem import InputFile
from tasks.store.history.log import Staging
from tasks.store.history.meter import MeterHistory
from tasks.store.history.parts import PartWriter
from tasks.store.history.sources import Contents
from tasks.store.listing import find_files

logger = logging.getLogger(__name__)


def read_meter_files(settings: Settings, span: Span, staged: Staging) -> MeterHistory:
    """Stage the meter files that are new or have changed, and index the history that touches `span`."""

    def read(file: InputFile, folder: Path) -> Contents:
        logger.debug("Reading %s", file.name)
        deep = file.url.rpartition("/")[0] not in (setting, setting.rpartition("/")[0])
        return stage_meter_file(file, settings.timezone, settings.meter_format, folder, in_subfolder=deep)

    setting = settings.inputs.meter
    options = digest(
        READER_VERSION, settings.timezone, settings.meter_format.model_dump(exclude_defaults=True)
    )
    staged.update("meter", setting, find_files(setting, "inputs.meter"), options, read)
    in_use = staged.in_use("meter", setting, keep_removed=settings.inputs.keep_removed)
    return MeterHistory(tuple(stretch for stretch in in_use if stretch.clipped(span)))


def stage_meter_file(
    file: InputFile, timezone: str, options: MeterFormat, folder: Path, *, in_subfolder: bool = False
) -> Contents:
    """Read one meter file into `folder`."""
    with closing(PartWriter(folder)) as writer:
        summary = read_meter(file, timezone, options, writer.write, in_subfolder=in_subfolder)
    return writer.finish(summary.readings, summary.warnings)
