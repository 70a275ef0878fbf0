"""Running trials in batches. A trial's numbers depend on its job and its index alone, never on who ran it."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from itertools import islice
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from risce._arrays import Array
from risce.studies.executors import open_pool
from risce.studies.journal import Batch, Journal

# A batch is one task for a worker and one line of the journal, so an interruption loses only those under way.
_BATCH_TRIALS = 10
# Waiting in short spells lets Ctrl-C through when another thread took the signal.
_WAIT_SECONDS = 0.2
Samples = dict[str, Array]
"""Each measured quantity, with the trials along the first axis."""
Measured = Iterator[dict[str, ArrayLike]]
"""Each trial's quantities, by name."""


class Job(Protocol):
    """Something to measure in many trials. It is sent to the workers, so it must pickle."""

    def measure(self, trials: range) -> Measured:
        """Yield the same quantities for each trial."""


def measure_batch(job: Job, trials: range) -> Batch:
    # One thread, as the workers fill the cores, and sums would round differently with the number of threads.
    with threadpool_limits(1):
        measured = list(job.measure(trials))
    return {name: np.array([trial[name] for trial in measured], float).tolist() for name in measured[0]}


def run_trials(
    jobs: Sequence[Job],
    trials: int,
    journal: Journal,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int], None] = lambda finished: None,
) -> list[Samples]:
    """Run what `journal` lacks of `trials` trials of each job. `progress` hears how many are finished in all."""
    batches = [range(first, min(first + _BATCH_TRIALS, trials)) for first in range(0, trials, _BATCH_TRIALS)]
    missing = [(job, batch) for batch in batches for job in range(len(jobs)) if (job, batch[0]) not in journal.batches]
    finished = len(jobs) * trials - sum(len(batch) for _, batch in missing)
    progress(finished)
    waiting = iter(missing)
    running: dict[Future[Batch], tuple[int, range]] = {}
    with open_pool(workers, scheduler, len(missing)) as (pool, depth):
        while finished < len(jobs) * trials:
            for job, batch in islice(waiting, depth - len(running)):
                running[pool.submit(measure_batch, jobs[job], batch)] = job, batch
            for future in wait(running, timeout=_WAIT_SECONDS, return_when=FIRST_COMPLETED).done:
                job, batch = running.pop(future)
                journal.add(job, batch[0], future.result())
                finished += len(batch)
                progress(finished)
    return [_joined([journal.batches[job, batch[0]] for batch in batches]) for job in range(len(jobs))]


def _joined(batches: Sequence[Batch]) -> Samples:
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
