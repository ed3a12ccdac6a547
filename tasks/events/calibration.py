"""Calibration of the response model on past events."""

import numpy as np
import pandas as pd

from scheduling.delivery import AFTER_MIDNIGHT, PRIOR, learn
from scheduling.delivery.measurement.calibration import LEARNING_VERSION
from scheduling.thermal import RECENT_HOURS
from tasks.cluster import Cluster, Progress
from tasks.days import HOUR, Span
from tasks.digest import digest
from tasks.events.observe import observe
from tasks.events.participation import as_expected, learn_habits, metered_evidence
from tasks.forecast.absent import ABSENT
from tasks.forecast.cube import FleetForecast
from tasks.forecast.fit import Models
from tasks.inputs.day import DayInputs
from tasks.inputs.events.event import Event
from tasks.plan.posterior import stored_posteriors
from tasks.store.history.parts import KEYS
from tasks.store.history.series import premise_key
from tasks.store.models import Calibration, read_cached, read_calibration, write_calibration

# A sample calibrates a large programme just as well. It has about this many asked homes over all events, and
# a number within these bounds for each event.
_ASKED_IN_ALL, _ASKED_IN_EACH = 16_000, (400, 2000)
_FAILED = "most of its thermostats reported that they were offline or never began"


def calibrate_response(
    inputs: DayInputs, models: Models, fleet: FleetForecast, cluster: Cluster, progress: Progress
) -> Calibration:
    """Learn who takes part, and then how buildings respond, from the events that had ended by the cut-off.

    The result is cached beside the models that it used. With no such event, the prior is returned.
    """
    day = inputs.day
    earliest = day.fitting.start + RECENT_HOURS * HOUR
    events = [e for e in inputs.events if e.day.span.start >= earliest and e.rows["end"].max() <= day.cutoff]
    if not events:
        return Calibration(posteriors=stored_posteriors(PRIOR))
    sample = _sample(events, fleet)
    made_from = _made_from(inputs, models, events[-1]) | {
        "premises": inputs.homes_fingerprint(),
        "reports": digest([(event.day.date, event.reports_fingerprint) for event in events]),
        "sample": digest(sample),
    }
    stem = f"{models.folder}/calibration-{digest(made_from)}"
    if cached := read_calibration(inputs.store, stem):
        return cached
    seen = observe(inputs, models, events, day.cutoff, cluster, progress, sample=sample)

    def metered(n: int) -> pd.DataFrame:
        """Return what the meters show of every home in event n. For a large programme that is cached."""
        if sample[0] >= KEYS:
            return metered_evidence(seen[n])
        key = f"{models.folder}/turnout-{digest(_made_from(inputs, models, events[n]))}.parquet"
        if (evidence := read_cached(inputs.store, key)) is None:
            evidence = metered_evidence(
                observe(inputs, models, [events[n]], day.cutoff, cluster, progress)[0]
            )
            inputs.store.write(key, evidence.to_parquet())
        return evidence

    people, habits = learn_habits(inputs, events, metered)
    held = [n for n, turnout in enumerate(people.events) if not turnout.failed]
    learnt = learn([as_expected(seen[n], events[n], people, n) for n in held], people.prior)
    odd = {n: _FAILED for n in range(len(events)) if n not in held} | {
        held[n]: why for n, why in learnt.odd.items()
    }
    calibration = Calibration(
        posteriors=stored_posteriors(learnt.model),
        used=[events[held[n]].day.date for n in learnt.used],
        odd={events[n].day.date: why for n, why in sorted(odd.items())},
        made_from=made_from,
        usual_reach=people.stranger.reach.item(),
        usual_impatience=people.stranger.impatience.item(),
        habits=habits,
    )
    write_calibration(inputs.store, stem, calibration)
    return calibration


def _made_from(inputs: DayInputs, models: Models, last: Event) -> dict[str, str]:
    """Return a fingerprint of each input to observing the events up to `last`."""
    day, weather = inputs.day, inputs.weather.current
    seen, stations = Span(day.fitting.start, last.day.and_after(AFTER_MIDNIGHT).end), sorted(weather.stations)
    return {
        "models": models.folder,
        "readings": inputs.checksums.fingerprint(Span(seen.start, min(seen.end, day.cutoff))),
        "weather": digest(stations, *(own for name in stations for own in weather.series(name, seen))),
        "events": digest(
            last.day.date, [event.fingerprint for event in inputs.events if event.span.start < seen.end]
        ),
        "settings": digest(min(seen.end, day.cutoff), inputs.settings.effort.model_dump()),
        "method": digest(LEARNING_VERSION),
    }


def _sample(events: list[Event], fleet: FleetForecast) -> tuple[int, int]:
    """Return the premise keys below which to sample the asked homes, and the rest of the fleet.

    The second key selects about half as many homes as are wanted of the asked ones.
    """
    wanted = int(np.clip(_ASKED_IN_ALL / len(events), *_ASKED_IN_EACH))
    share = min(wanted / np.median([len(event.affected) for event in events]), 1)
    # Even the smallest event keeps a home in the sample.
    lowest = max(min(map(premise_key, event.affected.index[:wanted])) for event in events)
    # Planned plus excluded homes is steady from day to day, though neither count is. Premises that have left
    # the inputs are not counted, because only earlier runs know of them.
    everyone = len(fleet.premises) + int((fleet.excluded != ABSENT).sum())
    return max(int(share * KEYS), lowest + 1), int(min(wanted / 2 / everyone, 1) * KEYS)
