"""The names of screening's checks, and the settings that overrule them."""

import datetime as dt
from enum import StrEnum
from typing import Self

from pydantic import BaseModel, ConfigDict, Field, model_validator


class Check(StrEnum):
    """A reason to doubt a reading. docs/screening.md explains each."""

    ESTIMATED = "estimated"
    IMPOSSIBLE = "impossible value"
    SPIKE = "spike"
    STUCK = "stuck"
    INTERPOLATED = "interpolated"
    ZERO = "zero"
    DEAD = "dead meter"
    COPIED = "copied day"
    COUNTER = "running total"
    CATCH_UP = "catch-up"
    NEGATIVE = "reversed sign"
    SLIP = "unit slip"
    FEED_SLIP = "feed unit slip"
    CLOCK = "clock shift"
    NEIGHBOURS = "unlike its neighbours"
    DAMAGED_ID = "damaged id"
    CODE = "error code"


class Overrule(BaseModel):
    """Readings to use although a check doubts them. A key that is left out stands for all."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    check: Check | None = None
    ids: tuple[str, ...] = ()
    first: dt.date | None = Field(None, ge=dt.date(1971, 1, 1), le=dt.date(2200, 1, 1))
    last: dt.date | None = Field(None, ge=dt.date(1971, 1, 1), le=dt.date(2200, 1, 1))

    @model_validator(mode="after")
    def _dates_are_in_order(self) -> Self:
        if self.first and self.last and self.last < self.first:
            raise ValueError("last is before first. Swap the two dates")
        return self


class Screening(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    overrule: tuple[Overrule, ...] = ()
