"""Who takes part in events: the evidence of reports and meters, and each home's habits as learnt from it."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scheduling.delivery import AFTER_MIDNIGHT, Observed
from scheduling.delivery.measurement.participation import Participation, Turnout, learn_participation
from scheduling.delivery.measurement.reports import Status
from scheduling.delivery.measurement.turnout import IMPATIENCE, Exposure, metered_likelihood
from tasks.events.observe import EventReadings
from tasks.inputs.day import DayInputs
from tasks.inputs.events.event import Event

# Meters are read for this many of the latest events, unless all but this share of an event's homes reported.
_METERED_EVENTS, _FEW_UNREPORTED = 10, 0.05


def metered_evidence(seen: EventReadings) -> pd.DataFrame:
    """Return the asked homes' `metered_likelihood` by premise_id. An outage says nothing of thermostats."""
    ids, columns = seen.ids[seen.observed.asked], ["not reached", *map(str, IMPATIENCE)]
    evidence = pd.DataFrame(metered_likelihood(seen.observed).astype(np.float32), ids, columns)
    return evidence[:0] if seen.observed.outage else evidence


def learn_habits(
    inputs: DayInputs, events: Sequence[Event], metered: Callable[[int], pd.DataFrame]
) -> tuple[Participation, pd.DataFrame]:
    """Return what `events` show, and a row for each home that they asked.

    `metered` gives the `metered_evidence` of the event with that index.
    """
    ids = (
        events[0].affected.index.append([event.affected.index for event in events[1:]]).unique().sort_values()
    )
    compliance = inputs.premises.terms(ids, inputs.settings)["compliance"].to_numpy()
    turnouts, counts, last_heard = [], np.zeros((len(ids), len(Status)), np.int32), np.full(len(ids), None)
    for n, event in enumerate(events):
        asked, reports = event.affected.index, event.reports_of(event.affected.index)
        evidence: NDArray[np.floating] = np.broadcast_to(1.0, (len(asked), 1 + len(IMPATIENCE)))
        if n >= len(events) - _METERED_EVENTS and (reports.status == Status.UNKNOWN).mean() > _FEW_UNREPORTED:
            evidence = metered(n).reindex(asked, fill_value=1).to_numpy()
        home = ids.get_indexer(asked)
        exposure = Exposure.of(reports, event.offsets_f(asked, event.day.and_after(AFTER_MIDNIGHT)))
        day = event.day.date.toordinal()
        turnouts.append(Turnout(day, home, compliance[home], reports.status, exposure, evidence))
        counts[home, reports.status] += 1
        last_heard[home[np.isin(reports.status, (Status.TOOK_PART, Status.OPTED_OUT))]] = event.day.date
    learnt = learn_participation(turnouts, len(ids))
    record = {"asked": counts.sum(axis=1), "offline": counts[:, Status.OFFLINE], "last_heard": last_heard}
    return learnt, pd.DataFrame(learnt.now._asdict() | record, ids.rename("premise_id"))


def as_expected(seen: EventReadings, event: Event, learnt: Participation, n: int) -> Observed:
    """Return event n with the habits that the earlier events led one to expect, as its plan had them.

    Reports that may be of the exceptions alone are left out, or the other homes would seem to do too well.
    """
    habits = pd.DataFrame(learnt.before[n]._asdict(), event.affected.index).reindex(seen.ids, fill_value=1)
    homes, turnout = seen.observed.homes.with_habits(habits["reach"], habits["impatience"]), learnt.events[n]
    return replace(seen.observed, homes=homes, reports=seen.observed.reports if turnout.complete else None)
