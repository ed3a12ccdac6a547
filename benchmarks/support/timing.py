"""Timing for the solver benchmarks."""

import time
from collections.abc import Callable
from typing import NamedTuple, TypeVar

Result = TypeVar("Result")


class Seconds(NamedTuple):
    """Processor time is summed over threads, and is little disturbed by other work on the machine."""

    processor: float
    wall: float


def timed(work: Callable[[], Result], repeats: int = 1) -> tuple[Seconds, Result]:
    """The mean time of `repeats` calls, and the last result."""
    processor, wall = time.process_time(), time.perf_counter()
    for _ in range(repeats):
        result = work()
    return Seconds(
        (time.process_time() - processor) / repeats, (time.perf_counter() - wall) / repeats
    ), result
