"""Where trials run: in this process, on the local cores, or on a Dask cluster."""

import asyncio
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from typing import Any

import risce
from risce._errors import RisceError

# A scheduler that has not answered by then is reported as absent.
_CONNECT_SECONDS = 3
# Workers that were started with the scheduler get this long to join it.
_WORKER_SECONDS = 10
# A cluster's size is unknown, so enough tasks wait to keep a large one busy.
_CLUSTER_QUEUE = 1024
Pool = tuple[Executor, int]
"""An executor, and how many tasks to keep waiting on it."""


@contextmanager
def open_pool(workers: int | None, scheduler: str | None, tasks: int) -> Iterator[Pool]:
    """A pool for `tasks` tasks. Leaving it stops whatever it still runs."""
    if scheduler is None:
        with _local(min(workers or _cores(), tasks)) as pool:
            yield pool
    else:
        with _without_logs(), _cluster(scheduler) as pool:
            yield pool


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _Here(Executor):
    """Runs each task at once, in this process."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(function(*arguments, **options))
        return future


class _Processes(ProcessPoolExecutor):
    """Local workers that leave Ctrl-C to this process, and that it can stop in the middle of a task."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future[Any]:
        # Workers start here and inherit the mask, so Ctrl-C reaches only this process, even while they import.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            return super().submit(function, *arguments, **options)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def abandon(self) -> None:
        """Stop the workers in the middle of their tasks, for which Python before 3.14 has no public call."""
        for worker in list(self._processes.values()):
            worker.terminate()
        # A half-sent task or result would otherwise wait for ever for its worker, and `shutdown` with it.
        for end in (self._call_queue._reader, self._result_queue._writer):  # type: ignore[attr-defined]
            with suppress(OSError):
                end.close()


@contextmanager
def _local(workers: int) -> Iterator[Pool]:
    if workers <= 1:
        yield _Here(), 1
        return
    # A forked worker would inherit the locks of BLAS's and the progress bar's threads, but not the threads.
    pool = _Processes(workers, multiprocessing.get_context("spawn"), initializer=_end_with_parent)
    try:
        yield pool, 2 * workers
    except BaseException as error:
        pool.abandon()
        if isinstance(error, BrokenProcessPool):
            raise RisceError("a worker died, perhaps for lack of memory; resume with fewer --workers") from None
        raise
    finally:
        pool.shutdown()


def _end_with_parent() -> None:
    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


@contextmanager
def _without_logs() -> Iterator[None]:
    """Dask, Tornado and asyncio each log a traceback for a failure that is reported here in one line."""
    logging.disable()
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)


@contextmanager
def _cluster(address: str) -> Iterator[Pool]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise RisceError('--scheduler needs Dask; run pip install "dask[distributed]"') from None
    if not address.strip():
        raise RisceError("--scheduler is empty; give an address such as tcp://127.0.0.1:8786")
    try:
        asyncio.run(asyncio.wait_for(_greet(address), _CONNECT_SECONDS))
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception:  # A bad address fails inside Dask and Tornado in many ways.
        raise RisceError(
            f"no Dask scheduler answers at {address}; start one with `dask scheduler`, and give the address "
            "that it prints, such as tcp://127.0.0.1:8786"
        ) from None
    with client:
        _check_workers(client, address)
        try:
            yield client.get_executor(pure=False), _CLUSTER_QUEUE
        except (Exception, CancelledError) as error:
            if isinstance(error, KilledWorker | CancelledError) or client.status != "running":
                raise RisceError(f"lost the cluster at {address}; run the command again to resume") from None
            raise


async def _greet(address: str) -> None:
    """Dask's client would wait for ever on a port that accepts a connection and then says nothing."""
    from distributed import Security, rpc

    async with rpc(address, connection_args=Security().get_connection_args("client")) as peer:
        if (await peer.identity())["type"] != "Scheduler":
            raise ConnectionError


def _check_workers(client: Any, address: str) -> None:
    from distributed import TimeoutError as DaskTimeout

    try:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
    except DaskTimeout:
        raise RisceError(f"the scheduler at {address} has no workers; start some with `dask worker`") from None
    versions = client.run(lambda: __import__("risce").__version__, on_error="return")
    for worker, version in versions.items():
        if version != risce.__version__:
            raise RisceError(f"the Dask worker at {worker} lacks gr-risce {risce.__version__}; install it there")
