"""Compiled kernels, run over a fleet in threads.

The kernels release the GIL and plain threads share out the work. Numba's own pool would compile more
slowly, and its fallback layer aborts the process when two threads call into it at once.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, reduce
from itertools import pairwise
from operator import add
from typing import Any, TypeVar, cast

import numba

from scheduling.kernel_cache import SourceKeyedCache

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")
Sums = TypeVar("Sums", bound=tuple[Any, ...])

# Chunks depend only on the fleet's size, so sums are rounded alike for any number of threads.
CHUNK_HOMES = 4096


def _compiler(**options: Any) -> Callable[[Function], Function]:
    """A decorator that compiles a function on its first call, and keeps the result on disk."""

    def decorate(function: Function) -> Function:
        compiled: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
        if compiled is not function:  # NUMBA_DISABLE_JIT leaves it as it is.
            # This is what `cache=True` does, with a cache that notices changes in other files.
            compiled._cache = SourceKeyedCache(function)  # type: ignore[no-untyped-call]
        return cast(Function, compiled)

    return decorate


kernel = _compiler()
# For functions that are called once per home and allocate nothing. Without `_nrt=False`, counting the
# references to their arrays takes several times as long as their work.
inner_kernel = _compiler(forceinline=True, _nrt=False)
# For long sums, which may be reordered so that the processor adds several terms at once.
summing_kernel = _compiler(fastmath={"reassoc", "contract"})
# For loops over hours that meet no NaN or infinity, and so may use every vector instruction.
finite_kernel = _compiler(fastmath=True)


def over_homes(
    work: Callable[[int, int], Result], homes: int, threads: int | None, chunk: int = CHUNK_HOMES
) -> list[Result]:
    """Return `work(first, last)` for each chunk of homes, in order. `threads=None` uses every core."""
    chunks = max(-(-homes // chunk), 1)
    edges = [homes * index // chunks for index in range(chunks + 1)]
    return over_each(lambda pair: work(*pair), list(pairwise(edges)), threads)


def over_each(work: Callable[[Item], Result], items: Sequence[Item], threads: int | None) -> list[Result]:
    """Return `work(item)` for each item, in order. `work` must not itself use more than one thread."""
    workers = 1 if len(items) == 1 else threads or _cores()
    return list((map if workers == 1 else _pool(workers, os.getpid()).map)(work, items))


def sum_over_homes(work: Callable[[int, int], Sums], homes: int, threads: int | None) -> Sums:
    """Add up the tuples of numbers and arrays that `work` returns for each chunk."""
    return reduce(lambda a, b: cast(Sums, tuple(map(add, a, b))), over_homes(work, homes, threads))


@cache
def _pool(workers: int, process: int) -> ThreadPoolExecutor:
    """Return a thread pool that is reused, since starting one takes as long as a pass over 10,000 homes.

    `process` is part of the cache key, so that a forked process gets its own pool.
    """
    return ThreadPoolExecutor(workers)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
