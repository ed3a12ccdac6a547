"""Tell which of a premise's streams each row belongs to: import or export, and of which meter or circuit."""

import re
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tasks.errors import InputError
from tasks.readers.detect.meter import MeterLayout
from tasks.readers.meter.spool import Spool
from tasks.readers.notes import DoubtError, quoted
from tasks.readers.options import MeterFormat
from tasks.readers.tables.cells import Rows, distinct, find_name, words
from tasks.readers.tables.measures import flow_in, names_energy, unit_in


class StreamReader:
    """Reads one table's channel and meter columns."""

    def __init__(self, layout: MeterLayout, options: MeterFormat, spool: Spool) -> None:
        self._layout, self._spool, self._channels = layout, spool, dict(options.channels)
        kept = {find_name(layout.header.names, name): own for name, own in (options.where or {}).items()}
        self._is_chosen = len(kept.get(layout.channel, ())) == 1  # `where` keeps one channel, as the use.
        self._stated: dict[tuple[str, ...], str] = {
            tuple(words(label)): flow for label, flow in options.channels.items()
        }

    def directions(self, batch: Rows, rows: NDArray[np.bool_]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Return masks of the export cells, broadcasting to (rows, value columns), and of rows to keep."""
        exports = np.array([[value.is_export for value in self._layout.values]])
        if self._layout.channel is None:
            return exports, rows
        labels, indices = distinct(batch.columns[self._layout.channel])
        used = {labels[index] for index in np.flatnonzero(np.bincount(indices[rows]))}
        flows = np.array([self._flow(label) if label in used else "ignore" for label in labels])
        return exports | (flows == "export")[indices, None], rows & (flows != "ignore")[indices]

    def registers(self, batch: Rows, homes: NDArray[np.int32], rows: NDArray[np.bool_]) -> NDArray[np.uint8]:
        """Return each cell's meter or circuit number in its premise, broadcasting to (rows, columns)."""
        parts = np.array([[value.part for value in self._layout.values]])
        if not parts.any():
            return self._meters(batch, homes, rows)
        registers = self._meters(batch, homes, rows) * (parts.max() + 1) + parts
        if registers.max() > 127:
            raise InputError(f"{self._spool.label} has over 128 columns and meters a home. Add some up.")
        return np.asarray(registers, np.uint8)

    def _meters(self, batch: Rows, premise: NDArray[np.int32], rows: NDArray[np.bool_]) -> NDArray[np.uint8]:
        layout = self._layout
        columns = [] if layout.meter is None else [distinct(batch.columns[layout.meter])]
        if layout.channel is not None:
            labels, indices = distinct(batch.columns[layout.channel])
            circuits = [label.lower() if self._is_circuit(label) else "" for label in labels]
            columns += [(circuits, indices)] if any(circuits) else []
        if not columns or premise.shape[1] > 1:
            return np.zeros((1, 1), np.uint8)
        shape = (len(self._spool.ids), *(len(texts) for texts, _ in columns))
        keys = [np.broadcast_to(premise[:, 0], batch.size)[rows], *(indices[rows] for _, indices in columns)]
        found, inverse = np.unique(np.ravel_multi_index(keys, shape), return_inverse=True)
        numbers = []
        for own, *places in np.transpose(np.unravel_index(found, shape)).tolist():
            name = "/".join(texts[place] for (texts, _), place in zip(columns, places, strict=True))
            numbers.append(self._spool.register(own, name))
        registers = np.zeros((batch.size, 1), np.uint8)
        registers[rows, 0] = np.array(numbers, np.uint8)[inverse]
        return registers

    @cached_property
    def _has_import_rows(self) -> bool:
        return "import" in map(flow_in, self._layout.header.labels(self._layout.channel or 0))

    def _is_circuit(self, label: str) -> bool:
        """Whether a channel adds to others: it is numbered, a controlled load, or one of several stated."""
        flow = self._stated.get(tuple(words(label)))
        is_shared = list(self._stated.values()).count(flow or "") > 1
        return is_shared or bool(re.search(r"(?i)\d|controlled", label))

    def _flow(self, label: str) -> str:
        """Return what a channel's label means: "import", "export" or "ignore"."""
        flow = self._stated.get(tuple(words(label))) or flow_in(label)
        if flow is None and (unit_in(label) or names_energy(label) or self._is_chosen):
            return "import"
        if flow is None:
            header = self._layout.header
            raise DoubtError(
                f"{header.table.label}: is {quoted(label)} in column "
                f"{header.shown([self._layout.channel or 0])} import or export? Say so in the settings: "
                f'meter_format.channels = {{ {quoted(label)} = "import" }}.',
                *({"channels": self._channels | {label: way}} for way in ("import", "export", "ignore")),
            )
        if flow == "net":
            return "ignore" if self._has_import_rows else "import"
        return "export" if flow == "generation" else flow
