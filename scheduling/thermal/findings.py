"""Findings: the changes and faults detected in a home or its meter, and when they began."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from scheduling.thermal.conditions import Floats

NEW_SOLAR = "new solar"
NEW_CAR = "new car"
EMPTY_HOME = "empty home"
IDLE_HVAC = "stopped cooling or heating"
DEAD_METER = "dead meter"
OUTAGE = "outage"
FINDING_KINDS = (NEW_SOLAR, NEW_CAR, EMPTY_HOME, IDLE_HVAC, DEAD_METER, OUTAGE)


@dataclass(frozen=True)
class Finding:
    """A change or fault. Its hours count back from the end of the readings in which it was found."""

    kind: str
    """One of `FINDING_KINDS`."""
    since_hours_ago: int
    until_hours_ago: int = 0
    """Zero while it lasts."""


def latest_of_each(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """Return the latest finding of each kind, oldest first."""
    latest = {found.kind: found for found in sorted(findings, key=_age)}
    return tuple(sorted(latest.values(), key=_age))


def merged_findings(
    fitted: Sequence[Finding], recent: Sequence[Finding], *, model_age_hours: int
) -> tuple[Finding, ...]:
    """Merge a model's findings with a forecast's, counting all hours from the forecast's reading cut-off.

    The model's history ends `model_age_hours` before that cut-off. Where both found the same period, the
    earlier start is kept, and the forecast says whether it has ended.
    """
    merged = {found.kind: found for found in recent}
    for found in fitted:
        since, until = found.since_hours_ago + model_age_hours, found.until_hours_ago + model_age_hours
        later = merged.get(found.kind)
        if later is None:
            merged[found.kind] = Finding(
                found.kind, since, 0 if found.kind in (NEW_SOLAR, NEW_CAR) else until
            )
        elif later.since_hours_ago >= until:
            merged[found.kind] = replace(later, since_hours_ago=max(since, later.since_hours_ago))
    return latest_of_each(merged.values())


def to_table(findings: Sequence[Finding]) -> Floats:
    """Return a (kinds, 2) table of `since_hours_ago` and `until_hours_ago`, NaN for a kind not found."""
    table = np.full((len(FINDING_KINDS), 2), np.nan)
    for found in findings:
        table[FINDING_KINDS.index(found.kind)] = found.since_hours_ago, found.until_hours_ago
    return table


def from_table(table: Floats) -> tuple[Finding, ...]:
    rows = zip(FINDING_KINDS, table.tolist(), strict=True)
    return latest_of_each(Finding(kind, int(since), int(until)) for kind, (since, until) in rows if since > 0)


def _age(found: Finding) -> tuple[int, str]:
    return -found.since_hours_ago, found.kind
