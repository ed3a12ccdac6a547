"""Keeping the meter history compact, on the workers."""

import logging
from functools import partial

from tasks.cluster import Cluster, Progress
from tasks.inputs.day import DayInputs
from tasks.store.history.compaction import compact, due_compaction, pack_shard

logger = logging.getLogger(__name__)


def compact_history(inputs: DayInputs, cluster: Cluster, progress: Progress) -> int:
    """Pack the meter sources if that is due, and count them. The day can be planned even if it fails."""
    catalogue = inputs.history.catalogue
    before = catalogue.packs
    job = due_compaction(inputs.store, inputs.meter_log, before)
    if job is None:
        return 0
    try:
        compact(job, partial(cluster.map, pack_shard, job, progress=progress))
    except Exception as error:
        if not catalogue.has_moved_since(before):  # or else another run got there first
            logger.warning(
                "The history could not be compacted. Nothing is lost, and the next run tries again: %s", error
            )
        return 0
    catalogue.has_moved_since(before)
    return len(job.loose)
