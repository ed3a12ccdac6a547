"""What a replay of past events found, as summary.json keeps it."""

from typing import Literal

from pydantic import BaseModel

from tasks.store.settlements import SettledEvent, Settlement


class ReplayedEvent(SettledEvent, frozen=True):
    """A settled event, with the promise that `events_learned` earlier ones and that `weather` would give."""

    events_learned: int
    weather: Literal["forecast", "observed"]


class TrackRecord(BaseModel, frozen=True):
    """How the promises fared in `events` events. Misses are shares of the promise.

    `bias` is positive where the promises ran high. `measuring` is the mean miss that the error of measuring
    would cause alone. `calibrated` says whether only promises that rest on earlier events are counted.
    """

    events: int
    calibrated: bool
    mean_miss: float
    largest_miss: float
    bias: float
    measuring: float
    inside_band: int
    statement: str


class Replay(Settlement, frozen=True):
    """Past events as they would have been promised. `record` is None if none has a total above zero."""

    events: list[ReplayedEvent]  # type: ignore[assignment]
    record: TrackRecord | None = None
