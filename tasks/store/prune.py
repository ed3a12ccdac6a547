"""Removal of what no published run needs: abandoned runs, unused models and replaced history."""

import re
import time
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from functools import partial

from tasks.errors import InputError, RunError
from tasks.store.history.compaction import UNFINISHED_SECONDS, Compaction, compact, pack_shard
from tasks.store.history.log import read_log
from tasks.store.history.packs import Pack, Packs
from tasks.store.history.sources import Source, unrepeated
from tasks.store.ledger import read_ledger
from tasks.store.models import read_borrowed
from tasks.store.objects import DATA, LOG, MODELS, PACKED, RECEIPTS, RUNS, Store
from tasks.store.runs import published_runs, run_key

# Whatever else shares the store's folder or prefix is not ours to remove.
_DATE = r"\d{4}-\d\d-\d\d"
_FOLDERS = {
    RUNS: rf"{RUNS}/{_DATE}/[^/]+",
    MODELS: rf"{MODELS}/{_DATE}/[0-9a-f]{{20}}",
    DATA: rf"{DATA}/\d{{19}}-[0-9a-f]{{8}}",
    PACKED: rf"{PACKED}/\d{{19}}-[0-9a-f]{{8}}--?\d+",
}


@dataclass(frozen=True)
class Pruned:
    """The folders that were removed, or with `dry_run` would be."""

    runs: list[str]
    models: list[str]
    history: list[str]
    dry_run: bool


def prune_store(store: Store, *, older_than_hours: float, dry_run: bool) -> Pruned:
    """Remove unneeded folders. Younger ones are spared: a run in progress may still be using them."""
    if not store.is_marked():
        raise InputError(
            f"{store.url} is not a setback store, or no run has used it yet. Check the store setting."
        )
    horizon = time.time() - older_than_hours * 3600
    # Listed first, so that a run published meanwhile is seen as published below.
    runs, models, data = (_old_folders(store, top, horizon) for top in (RUNS, MODELS, DATA))
    latest = published_runs(store)
    published = {run_key(manifest.date, manifest.run_id) for manifest in latest}
    published |= {RUNS + key.removeprefix(RECEIPTS).removesuffix(".json") for key in store.list(RECEIPTS)}
    published |= {run_key(entry.date, entry.run_id) for entry in read_ledger(store)}
    unfinished = _old_folders(store, PACKED, min(horizon, time.time() - UNFINISHED_SECONDS))
    packs = Packs.read(store)  # read before the log, so that no member of a pack is newer than the log
    log, loose = read_log(store), store.list(DATA)
    replaced = _except(data, {f"{DATA}/{source_id}" for source_id in _needed_sources(store, log, horizon)})
    log = [source for source in log if source.folder not in replaced]
    # Where readings are missing, a pack without an entry may be their only copy.
    whole = all(packs.holding(source) or loose.keys() >= set(source.part_keys) for source in log)
    pruned = Pruned(
        runs=_except(runs, published),
        models=_unused_models(store, models, {manifest.models for manifest in latest}),
        history=replaced + _except(unfinished if whole else (), {pack.folder for pack in packs.all}),
        dry_run=dry_run,
    )
    if not dry_run:
        # Entries are deleted before their data, so that the log never names a missing file.
        store.delete([f"{LOG}/{folder.rpartition('/')[2]}.json" for folder in replaced])
        keys = runs | models | data | unfinished
        for folder in (*pruned.runs, *pruned.models, *pruned.history):
            store.delete(keys[folder])
        # Remove the loose parts of packed sources, which a killed compaction leaves behind.
        store.delete([key for own in log if packs.holding(own) for key in own.part_keys if key in loose])
        for pack in packs.all:
            _keep_members(store, pack, {source.id for source in log})
    return pruned


def _unused_models(store: Store, old: Collection[str], used: set[str]) -> list[str]:
    """Return the `old` model folders that are not `used` and lend no file to a folder that is kept."""
    folders = {key.rpartition("/")[0] for key in store.list(MODELS)}
    staying = (folder for folder in folders if folder in used or folder not in old)
    lenders = {key.rpartition("/")[0] for folder in staying for key in read_borrowed(store, folder).values()}
    return _except(old, used | lenders)


def _keep_members(store: Store, pack: Pack, logged: set[str]) -> None:
    """Take out of a pack the sources that have left the log."""
    gone = pack.members.keys() - logged
    if gone == pack.members.keys():
        store.delete([pack.entry, *pack.part_keys])
    elif gone:
        job = Compaction(store, pack.setting, (), (pack,), gone)
        try:
            compact(job, partial(map, partial(pack_shard, job)))
        except (RunError, OSError):
            if store.read(pack.entry):  # or else a run has just compacted it
                raise


def _old_folders(store: Store, top: str, horizon: float) -> dict[str, list[str]]:
    """The keys in each of our folders below `top` in which nothing was written after `horizon`."""
    written = store.list(top)
    folders = defaultdict(list)
    for key in written:
        if folder := re.match(f"({_FOLDERS[top]})/", key):
            folders[folder[1]].append(key)
    return {folder: keys for folder, keys in folders.items() if max(written[key] for key in keys) <= horizon}


def _needed_sources(store: Store, log: list[Source], horizon: float) -> set[str]:
    """Return the ids of sources that may hold the only copy of a reading, now or since `horizon`."""
    histories: dict[tuple[str, str], list[Source]] = defaultdict(list)
    for source in log:
        histories[source.kind, source.setting].append(source)
    logged = store.list(LOG)
    needed = set()
    for sources in histories.values():
        settled = [source for source in sources if logged.get(f"{LOG}/{source.id}.json", horizon) <= horizon]
        replaced = {source.id for source in settled} - {source.id for source in unrepeated(settled)}
        needed |= {source.id for source in sources} - replaced
        needed |= {source.id for source in {source.file: source for source in sources}.values()}
    return needed


def _except(folders: Collection[str], kept: Collection[str]) -> list[str]:
    return sorted(set(folders).difference(kept))
