"""A check of the whole store, which reads every file that a figure rests on and changes nothing."""

import datetime as dt
import hashlib
import json
import logging
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pydantic import BaseModel

from tasks.errors import DamagedError, InputError
from tasks.store import objects
from tasks.store.damage import damaged, decoding
from tasks.store.history.feeds import Feeds
from tasks.store.history.packs import Pack, Packs, holder_sets
from tasks.store.history.parts import CHECKSUMS
from tasks.store.history.series import quarter_hour_checksums
from tasks.store.history.sources import Source
from tasks.store.history.temperatures import READINGS
from tasks.store.ledger import Entry, entry_key, numbers, read_ledger
from tasks.store.objects import Store, open_store
from tasks.store.parquet import read_table
from tasks.store.runs import CUBE, MANIFEST, PREMISES, latest_run_id, read_manifest, run_key
from tasks.store.scratch import CHECKSUM_LIST, listed_checksums
from tasks.store.settlements import latest_settlement, pointed_dates

logger = logging.getLogger(__name__)

# An earlier release kept no list of a folder's files. These are the ones that every release has written.
_IN_A_RUN = (
    MANIFEST,
    PREMISES,
    "dispatch.csv",
    "dispatch.parquet",
    "cohorts.json",
    "weather.parquet",
    f"{CUBE}/.zmetadata",
)
_IN_A_SETTLEMENT = ("summary.json", "hours.parquet", "cohorts.parquet", "premises.parquet")


class Verified(BaseModel, frozen=True):
    """The result of checking a store. Each of `problems` names a file and its remedy."""

    store: str
    ok: bool
    files: int
    problems: list[str]

    def statement(self) -> str:
        found = (
            "Nothing is damaged or missing" if self.ok else f"{len(self.problems):,} problem(s) were found"
        )
        return f"{found} among the {self.files:,} files of {self.store}."


def verify_store(url: str) -> Verified:
    check = _Check(Store(url))
    with check.noting():
        open_store(url)
    if not check.keys:
        raise InputError(f"{url} is not a setback store, or no run has used it yet. Check the store setting.")
    steps: dict[str, Callable[[], None]] = {
        "the ledger": check.ledger,
        "runs": check.runs,
        "settlements and other pages": check.pages,
        "the history": check.history,
        "models": check.models,
    }
    for done, (name, step) in enumerate(steps.items()):
        logger.debug("Checking %s", name, extra={"progress": (done, len(steps))})
        step()
    return Verified(store=url, ok=not check.problems, files=len(check.keys), problems=list(check.problems))


class _Check:
    def __init__(self, store: Store) -> None:
        self.store = store
        self.problems: dict[str, None] = {}
        self.keys = {
            key for top in objects.FOLDERS for key in store.list(top) if not key.endswith(".partial")
        }
        self._called: set[tuple[dt.date, str]] = set()

    @contextmanager
    def noting(self) -> Iterator[None]:
        try:
            yield
        except DamagedError as error:
            self.problems[str(error)] = None

    def ledger(self) -> None:
        store, copies = self.store, numbers(self.store, objects.LEDGER_COPIES)
        for number in range(1, max(copies | numbers(store, objects.LEDGER), default=0) + 1):
            key, copy = entry_key(number), entry_key(number, objects.LEDGER_COPIES)
            with self.noting():
                if (entry := store.document(key, Entry)) is None:
                    raise damaged(store.url, key, "missing")
                self._called.add((entry.date, entry.run_id))
                if number in copies and store.document(copy, Entry) != entry:
                    raise DamagedError(
                        f"{store.locate(key)} differs from {copy}. Restore both from a backup, or copy "
                        "the one that tells what was sent over the other."
                    )
        with self.noting():
            read_ledger(store)

    def runs(self) -> None:
        """Check every run that was ever published. Any others were left by killed runs, for `prune`."""
        receipts = self._matching(rf"{objects.RECEIPTS}/(\d{{4}}-\d\d-\d\d)/([^/]+)\.json")
        runs = {(dt.date.fromisoformat(found[1]), found[2]) for found in receipts} | self._called
        pointed = self._matching(rf"{objects.RUNS}/(\d{{4}}-\d\d-\d\d)/latest\.json")
        for date in sorted(
            {date for date, _ in runs} | {dt.date.fromisoformat(found[1]) for found in pointed}
        ):
            with self.noting():
                if (latest := latest_run_id(self.store, date)) is None:
                    raise damaged(self.store.url, f"{objects.RUNS}/{date}/latest.json", "missing")
                runs.add((date, latest))
        for date, run_id in sorted(runs):
            self._folder(run_key(date, run_id), _IN_A_RUN)
            with self.noting():
                read_manifest(self.store, date, run_id)

    def pages(self) -> None:
        for found in self._matching(rf"({objects.SETTLEMENTS}/[^/]+/[^/]+)/summary\.json"):
            self._folder(found[1], _IN_A_SETTLEMENT)
        for found in self._matching(r"((seasons|sweeps|backtests|replays|peaks)/[^/]+/[^/]+)/summary\.json"):
            self._folder(found[1], ())
        for date in pointed_dates(self.store):
            with self.noting():
                latest_settlement(self.store, date)

    def history(self) -> None:
        """Recompute each meter source's checksum against its log entry, and check that other files open."""
        sources = self._documents(objects.LOG, Source)
        packs = Packs(tuple(self._documents(objects.PACKS, Pack)))
        packed = {pack.id: self._pack_sums(pack) for pack in packs.all}
        for source in sources:
            with self.noting():
                if source.kind == "weather":
                    read_table(self.store, source.key(READINGS))
                    continue
                if (
                    sum(read_table(self.store, source.key(CHECKSUMS))["sum"].to_pylist()) % 2**64
                    != source.contents.checksum
                ):
                    raise damaged(self.store.url, source.key(CHECKSUMS))
                self._readings(source, packs, packed)
        for key in sorted(self.keys & {objects.INPUTS, objects.KNOWN_PREMISES}):
            self._decodes(key)
        with self.noting():
            self._lost_entries(sources)

    def _lost_entries(self, sources: list[Source]) -> None:
        """Look for readings whose log entry is lost, and whose input file is not there to read again."""
        unlogged = Feeds(self.store, None).gone() - {(own.kind, own.setting, own.file) for own in sources}
        held = {found[1] for found in self._matching(rf"{objects.DATA}/([^/]+)/.*")}
        orphans = sorted(name for name in held if f"{objects.LOG}/{name}.json" not in self.keys)
        if unlogged and orphans:
            raise DamagedError(
                f"{self.store.locate(f'{objects.LOG}/{orphans[0]}.json')} is missing, and so are the "
                f"readings of the removed file {min(unlogged)[2]}. Restore the entry or that file from a "
                "backup. If you deleted the entry to withdraw them, run `setback prune --older-than 0`."
            )

    def models(self) -> None:
        for found in self._matching(rf"{objects.MODELS}/\d{{4}}-\d\d-\d\d/[0-9a-f]{{20}}/.*"):
            self._decodes(found[0])

    def _readings(self, source: Source, packs: Packs, packed: dict[str, Counter[str] | None]) -> None:
        if holding := packs.holding(source):
            sums = [packed[pack.id] for pack in holding]
            if (
                None not in sums
                and sum(own[source.id] for own in sums if own) % 2**64 != source.contents.checksum
            ):
                raise damaged(self.store.url, " or ".join(pack.folder for pack in holding))
            return
        if source.contents.parts and self.keys.isdisjoint(source.part_keys):
            named = {pack.folder for pack in packs.all}
            if orphans := [
                m[1]
                for m in self._matching(rf"{objects.PACKED}/([^/]+)/.*")
                if f"{objects.PACKED}/{m[1]}" not in named
            ]:
                raise damaged(self.store.url, f"{objects.PACKS}/{orphans[0]}.json", "missing")
        total = sum(
            int(quarter_hour_checksums(read_table(self.store, key))[1].sum()) for key in source.part_keys
        )
        if total % 2**64 != source.contents.checksum:
            raise damaged(
                self.store.url, source.part_keys[0] if len(source.part_keys) == 1 else f"{source.folder}/"
            )

    def _pack_sums(self, pack: Pack) -> Counter[str] | None:
        """The checksum of each member's readings in the pack, or None if one of its files cannot be read."""
        sums: Counter[str] = Counter()
        with self.noting():
            for key in pack.part_keys:
                table = read_table(self.store, key)
                sets, of_row = holder_sets(table)
                for number, holders in enumerate(sets):
                    sums.update(
                        dict.fromkeys(
                            holders, int(quarter_hour_checksums(table.filter(of_row == number))[1].sum())
                        )
                    )
            return sums
        return None

    def _folder(self, folder: str, needed: tuple[str, ...]) -> None:
        """Check a folder against its list of checksums or, if it has none, check that its files open."""
        if (listing := self.store.read(f"{folder}/{CHECKSUM_LIST}")) is None:
            there = {key for key in self.keys if key.startswith(f"{folder}/")}
            for key in sorted(there.union(f"{folder}/{name}" for name in needed)):
                self._decodes(key)
            return
        listed = listed_checksums(listing)
        if not listed or len(listed) != len(listing.splitlines()):
            self._note(f"{folder}/{CHECKSUM_LIST}")
        for name, sha256 in listed.items():
            if (data := self.store.read(f"{folder}/{name}")) is None:
                self._note(f"{folder}/{name}", "missing")
            elif hashlib.sha256(data).hexdigest() != sha256:
                self._note(f"{folder}/{name}")

    def _decodes(self, key: str) -> None:
        with self.noting(), decoding(self.store.url, key):
            if key not in self.keys:
                self._note(key, "missing")
            elif key.endswith(".parquet"):
                read_table(self.store, key)
            elif key.endswith((".json", ".zmetadata")):
                json.loads(self.store.read(key) or b"")

    def _documents(self, folder: str, model: type[objects.Document]) -> list[objects.Document]:
        found: list[objects.Document] = []
        for match in self._matching(rf"{folder}/[^/]+\.json"):
            with self.noting():
                found += self.store.documents([match[0]], model).values()
        return found

    def _matching(self, pattern: str) -> list[re.Match[str]]:
        return [found for key in sorted(self.keys) if (found := re.fullmatch(pattern, key))]

    def _note(self, key: str, fault: str = "damaged") -> None:
        self.problems[str(damaged(self.store.url, key, fault))] = None
