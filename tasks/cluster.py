"""The Dask cluster, which is attached to or started locally. Every day of a backfill shares one."""

import concurrent.futures
import logging
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from multiprocessing import forkserver, resource_tracker
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

import dask
from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker, LocalCluster, as_completed
from distributed.client import ClosedClientError
from distributed.comm.core import CommClosedError
from threadpoolctl import ThreadpoolController

from tasks.errors import RunError
from tasks.settings.schema import Dask

logger = logging.getLogger(__name__)

Job = TypeVar("Job")
Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[int, int], None]

_CHECK_SECONDS = 5
_CLOSE_SECONDS = 2
_WORKER_ENVIRONMENT = {
    **dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1"),
    # With Dask's default, malloc returns each array's memory to the system, and must then fault it in again
    # for the next home.
    "MALLOC_TRIM_THRESHOLD_": str(128 * 2**20),
    "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
}
_LOCAL_CONFIG = {
    "distributed.nanny.pre-spawn-environ": _WORKER_ENVIRONMENT,
    # The sampling profiler costs a few percent of fitting, and nobody reads it.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.large-graph-warning-threshold": "1GB",
}


def no_progress(done: int, total: int) -> None:
    """Report nothing. Use this for work that is too short to need a progress bar."""


def log_progress(label: str) -> Progress:
    """Return a callback that logs progress as records which a terminal can draw as a bar."""
    return lambda done, total: logger.debug(label, extra={"progress": (done, total)})


class Cluster:
    """Runs a function over shards as plain Dask futures. A Prefect task per shard would cost a second."""

    def __init__(self, settings: Dask, stack: ExitStack) -> None:
        self._settings = settings
        self._stack = stack
        self._client: Client | None = None
        self._starting: concurrent.futures.Future[Client] | None = None
        self._lost: str | None = None  # why it was lost, so that a backfill's later days fail at once

    def map(
        self, function: Callable[[Job, Item], Result], job: Job, items: Sequence[Item], progress: Progress
    ) -> list[Result]:
        """Return `function(job, item)` for each item, in order. Dask retries, so it must be idempotent."""
        if self._lost:
            raise RunError(self._lost)
        client = self._connect()
        results: dict[int, Result] = {}
        arrivals: SimpleQueue[tuple[int, Result] | BaseException] = SimpleQueue()
        futures: list[Future[Any]] = []
        try:
            # As a task's result, `job` is sent once, and is made again if the workers that hold it die.
            shared = client.submit(_unwrap, _Opaque(job), pure=False)
            futures = client.map(
                _call,
                [_Opaque(item) for item in items],
                function=function,
                job=shared,
                pure=False,
                key=function.__name__,
            )
            # Dask's calls block for ever on an unresponsive cluster, so they are made in another thread.
            threading.Thread(target=_collect, args=(client, futures, arrivals), daemon=True).start()
            progress(0, len(items))
            while len(results) < len(items):
                arrival = self._next(client, arrivals)
                if isinstance(arrival, BaseException):
                    raise arrival
                results[arrival[0]] = arrival[1]
                progress(len(results), len(items))
        except KilledWorker as error:
            raise RunError(
                "Dask workers died four times on the same shard. They have most likely run out of memory: "
                "give each 2 GiB, or lower dask.workers."
            ) from error
        except (CancelledError, CommClosedError, ClosedClientError) as error:
            raise self._give_up("lost its scheduler") from error
        finally:
            for future in futures:
                future.release()
        return [results[index] for index in range(len(items))]

    def _next(self, client: Client, arrivals: SimpleQueue[Item]) -> Item:
        """Return the next arrival. Fail if the scheduler is lost, or has no worker for `timeout_seconds`."""
        patience = self._settings.timeout_seconds
        deadline = time.monotonic() + patience
        while True:
            with suppress(Empty):
                return arrivals.get(timeout=min(_CHECK_SECONDS, patience))
            workers = _count_workers(client, patience)
            if workers is None:
                raise self._give_up("lost its scheduler")
            if workers:
                deadline = time.monotonic() + patience
            elif time.monotonic() > deadline:
                raise self._give_up(f"has had no worker for {patience:g} s (dask.timeout_seconds)")

    def _give_up(self, fault: str) -> RunError:
        where = f"at {self._settings.address}" if self._settings.address else "on this machine"
        self._lost = (
            f"The Dask cluster {where} {fault}. Bring it back and run again; finished shards are kept."
        )
        return RunError(self._lost)

    def start(self) -> None:
        """Start local workers in the background, unless the settings name an external cluster."""
        if not self._settings.address and self._starting is None:
            workers = self._settings.workers or CPU_COUNT
            logger.debug("Starting %d Dask worker%s", workers, "s" * (workers > 1))
            started = self._stack.enter_context(ExitStack())
            self._starting = self._stack.enter_context(ThreadPoolExecutor(1)).submit(_start, workers, started)

    def _connect(self) -> Client:
        self.start()
        if self._client is None:
            self._client = (
                self._starting.result() if self._starting else self._attach(str(self._settings.address))
            )
        return self._client

    def _attach(self, address: str) -> Client:
        logger.info("Attaching to the Dask cluster at %s", address)
        try:
            client = Client(address, set_as_default=False)
        except (OSError, ValueError) as error:
            self._lost = (
                f"No Dask scheduler answers at {address} ({error}). "
                "Start it, correct dask.address, or remove it to use this machine."
            )
            raise RunError(self._lost) from error
        self._stack.callback(_close, client)
        return client


_current: ContextVar[Cluster | None] = ContextVar("cluster", default=None)


@contextmanager
def cluster(settings: Dask) -> Iterator[Cluster]:
    """Yield the cluster of an enclosing `with cluster(...)`, or else a new one that ends with this block."""
    if (enclosing := _current.get()) is not None:
        yield enclosing
        return
    with ExitStack() as stack:
        created = Cluster(settings, stack)
        stack.callback(_current.reset, _current.set(created))
        yield created


def preload_workers(module: str) -> None:
    """Make local workers fork from one process that has imported `module`, to save each one the import.

    All workers inherit the environment as it is now, so use this in a command, not in a long-lived program.
    """
    if sys.platform != "linux":  # elsewhere some libraries do not survive a fork
        return
    dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"})
    multiprocessing.set_forkserver_preload([module])
    before = dict(os.environ)
    # The safe path keeps a tasks.py in the working folder from standing in for our package.
    os.environ.update(_WORKER_ENVIRONMENT, PYTHONSAFEPATH="1")
    with _holding_ctrl_c():
        forkserver.ensure_running()
    os.environ.clear()
    os.environ.update(before)


def _start(workers: int, stack: ExitStack) -> Client:
    stack.enter_context(dask.config.set(_LOCAL_CONFIG))
    scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="setback-"))
    with _holding_ctrl_c():
        local = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # it serves health routes regardless
            local_directory=scratch,
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        )
        stack.enter_context(local)
    client: Client = stack.enter_context(Client(local, set_as_default=False))
    return client


def _collect(
    client: Client, futures: "list[Future[Any]]", arrivals: SimpleQueue[tuple[int, Any] | BaseException]
) -> None:
    """Put each result on `arrivals` with its position. On the first error, put that and stop."""
    position = {future.key: index for index, future in enumerate(futures)}
    try:
        for future in as_completed(futures, loop=client.loop):
            arrivals.put((position[future.key], future.result()))
    except BaseException as error:
        arrivals.put(error)


def _count_workers(client: Client, seconds: float) -> int | None:
    """Return the number of workers, or None if the scheduler does not answer within `seconds`."""
    with suppress(OSError):
        if scheduler := client.scheduler:
            return len(client.sync(scheduler.ncores, callback_timeout=seconds))
    return None


def _close(client: Client) -> None:
    """Close the client, ignoring an unresponsive scheduler so that it cannot hide the run's own outcome."""
    with suppress(OSError):
        client.close(timeout=_CLOSE_SECONDS)


@contextmanager
def _holding_ctrl_c() -> Iterator[None]:
    """Block SIGINT, so that workers started here never see Ctrl-C. The flow stops them without tracebacks."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # starting it later would unblock SIGINT
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class _Opaque:
    """Keeps Dask from searching a value for futures and rebuilding its dataclasses."""

    def __init__(self, value: object) -> None:
        self.value = value


def _unwrap(wrapped: _Opaque) -> object:
    return wrapped.value


def _call(item: _Opaque, function: Callable[[object, object], Result], job: object) -> Result:
    # Each worker has one core's share; BLAS threads on top of that only contend.
    with _thread_pools().limit(limits=1):
        return function(job, item.value)


@cache
def _thread_pools() -> ThreadpoolController:
    """Return the controller of native thread pools. It is cached: finding them outlasts a small shard."""
    return ThreadpoolController()
