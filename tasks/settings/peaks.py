"""The settings that say which of the system's peaks are billed, and how often the programme may call."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator


class Peaks(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    period: Literal["month", "season"] = "month"
    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = Field(tuple(range(1, 13)), min_length=1)
    count: int = Field(1, ge=1, le=28)
    max_calls: int = Field(6, ge=0, le=366)
    hours: int = Field(4, ge=1, le=24)
    price_per_kw: float | None = Field(None, ge=0)
    limits_by_home: bool = False

    @field_validator("period", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return value.strip().lower() if isinstance(value, str) else value

    @field_validator("count", "max_calls", "hours", "price_per_kw", mode="before")
    @classmethod
    def _true_is_not_one(cls, value: Any) -> Any:
        if isinstance(value, bool):
            raise ValueError("it does not take true or false")
        return value
