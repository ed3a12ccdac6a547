"""Compaction of the meter history, run on the workers."""

import logging
from functools import partial

from tasks.cluster import Cluster, Progress
from tasks.inputs.day import DayInputs
from tasks.store.history.compaction import compact, due_compaction, pack_shard

logger = logging.getLogger(__name__)


def compact_history(inputs: DayInputs, cluster: Cluster, progress: Progress) -> int:
    """Compact the meter history if that is due, and return the number of loose sources that were packed.

    A failure is not raised, because the day can still be planned.
    """
    catalogue = inputs.history.catalogue
    before = catalogue.packs
    job = due_compaction(inputs.store, inputs.meter_log, before)
    if job is None:
        return 0
    try:
        compact(job, partial(cluster.map, pack_shard, job, progress=progress))
    except Exception as error:
        if not catalogue.has_moved_since(before):  # if packs moved, another run compacted them first
            logger.warning(
                "The history could not be compacted. Nothing is lost, and the next run tries again: %s", error
            )
        return 0
    catalogue.has_moved_since(before)
    return len(job.loose)
