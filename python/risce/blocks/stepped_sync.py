"""The Stepped Sync block, for a surface that takes milliseconds to switch."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any

from risce._arrays import Array
from risce._errors import RisceError
from risce.blocks.base import as_records, checked_link, limit_blas_threads, record_port
from risce.blocks.failures import guarded
from risce.blocks.pmts import FRAME_TAG, decision_in
from risce.blocks.stepped_input import SteppedInput
from risce.link import Link
from risce.meters.base import Stopped
from risce.model.decision import Decision
from risce.model.sweeps import Step
from risce.receiver.warm_up import warm_up_sync
from risce.reporting.level_tap import LevelTap
from risce.surfaces import Surface, Wiring
from risce.surfaces.stepper import Stepper, Sweep
from risce.surfaces.timetable import BURST_NOTICE_SECONDS
from risce.sync.frame_queue import FrameQueue
from risce.sync.stepping import BROKEN_SWEEP, SweepReader

# Longer than any driver takes for a pattern, its retries included.
_STALLED_SECONDS = 3.0


class stepped_sync(SteppedInput):
    """Steps the link's surface, and takes each slot from samples received after its acknowledgement.

    K antennas' samples and `pattern` messages in; one record a sweep out, as from `frame_sync`.
    However the run ends, the surface is left on the newest pattern.

    surface: an open one to use in place of the link's driver. It is left open.
    radio: the USRP source that feeds it, if that is not the link's `radio_source`. Without either, it
        waits `radio.settle` seconds' worth of samples after each acknowledgement.
    """

    def __init__(self, link: Link, surface: Surface | None = None, radio: Any = None) -> None:
        self._stepper = Stepper(checked_link(link), self._settled, self._capture)
        self.frames = FrameQueue(link.settings, self._stepper.layouts)
        super().__init__("risce stepped sync", link, [record_port(self.frames.dtype)], radio)
        self._surface = surface
        self._reader = SweepReader(link, self._stepper.layouts)
        self._wiring = Wiring(link.settings.surface)
        self._tags: deque[Any] = deque()
        self._sweeps = 0
        self._pause_end = 0
        self._began = time.monotonic()
        self._left_on: dict[str, Any] | None = None
        self.levels = LevelTap(link)
        self.last_word: Callable[[Decision], Decision] = lambda newest: newest
        """Gives the pattern to leave the surface on, from the newest message. Messages stop when the run does."""
        self.add_input("pattern", self.on_pattern)
        self.buffer_records(self.frames.dtype)
        limit_blas_threads()
        warm_up_sync(tracking=False, wideband=link.combs is not None)

    def progress(self) -> float:
        """The share of the sweep that is done."""
        return self._stepper.progress

    def pace(self) -> float:
        """Sweeps a second since the first began, counting the part of one that is under way."""
        return (self._sweeps + self.progress()) / (time.monotonic() - self._began)

    def report_steps_to(self, function: Callable[[Step], None]) -> None:
        """Have `function` called with each step of the surface, before its sweep's record leaves."""
        self._stepper.on_step = function

    def status(self) -> dict[str, Any]:
        """The "sweep"'s progress, and "warnings" if its references showed too little stability.

        After the run, "surface_left_on" has the "pattern" and the "frame" it came from; both None if it was not set.
        """
        warning = self._reader.warning
        ending = {"surface_left_on": self._left_on} if self._left_on else {}
        return {"sweep": self.progress(), "warnings": [warning] if warning else []} | ending

    def link_status(self) -> dict[str, Any]:
        return super().link_status() | self.status()

    def is_stepping(self) -> bool:
        """Whether slots keep coming."""
        return time.monotonic() - self._captured_at < _STALLED_SECONDS

    @guarded
    def on_pattern(self, message: Any) -> None:
        decision = decision_in(message, self.link.settings)
        applied = self._wiring.from_device(self._wiring.to_device(decision.coefficients))
        self._stepper.decision = replace(decision, coefficients=applied)

    def on_start(self) -> None:
        super().on_start()
        self._left_on = None
        self._worker.start(self._step)

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        count = min(map(len, inputs))
        self.levels.offer(inputs, count)
        with self._worker.changed:
            self._offer(inputs, count)
            records = self.frames.take(as_records(outputs[0], self.frames.dtype)) if self.frames else ()
        self.consume_each(count)
        for position, record in enumerate(records):
            record["measured"]["arrived"] = self._captured_at
            self.tag(position, FRAME_TAG, self._tags.popleft())
        return len(records)

    @guarded
    def _step(self) -> None:
        with ExitStack() as resources, suppress(Stopped):
            surface = self._surface or self._testbed.open_surface(resources)
            resources.enter_context(self._leaving_on_best(surface))
            counters = self._testbed.counters
            self._wait_for_lead_in()
            self._wait_until(self._pause_end)  # A burst that was announced before a restart is still sent.
            while True:
                self._keep_delay(surface, self._reader.is_in_doubt)
                if not self._sweeps:
                    self._began = time.monotonic()
                sweep = self._stepper.sweep(surface)
                counters["retries"] = surface.retries
                counters["restarts"] = surface.restarts
                self._deliver(sweep)
                if self._testbed.radio.downlink_samples and sweep.held.band is not None:
                    self._pause(surface, sweep.held)

    @contextmanager
    def _leaving_on_best(self, surface: Surface) -> Iterator[None]:
        try:
            yield
        except Exception:
            # The surface itself may be what failed, and the first error is the one to report.
            with suppress(Exception):
                self._leave_on_best(surface)
            raise
        self._leave_on_best(surface)

    def _leave_on_best(self, surface: Surface) -> None:
        self._left_on = {"pattern": None, "frame": None}
        decision = self.last_word(self._stepper.decision)
        self._stepper.show(surface, decision)
        self._left_on = {"pattern": decision.pattern, "frame": decision.frame if decision.frame >= 0 else None}

    def _deliver(self, sweep: Sweep) -> None:
        outcome = BROKEN_SWEEP
        if sweep.is_whole:
            outcome = self._reader.read(sweep.windows, sweep.starts, sweep.short)
        with self._worker.changed:
            self._tags.append(self.frame_tag(self._sweeps, sweep.held))
            self._reader.add_frame(self.frames, int(sweep.starts[0]), sweep.short, outcome)
        self._stepper.progress = 0.0
        self._sweeps += 1

    def _pause(self, surface: Surface, held: Decision) -> None:
        if not self._has_clock():
            raise RisceError("a downlink needs the radio's clock; feed this block from radio_source")
        settled = self._stepper.hold(surface, held)
        start = settled + round(BURST_NOTICE_SECONDS * self.link.sample_rate)
        samples = self._testbed.radio.downlink_samples
        self._pause_end = start + samples + self.link.layouts[0].guard
        self.announce_pause(start, held)
        self._wait_until(self._pause_end)
        self._stepper.on_step(Step("downlink", start, samples, settled, held=held))
