"""Running a flowgraph so that it always ends: on its last frame, on an error, or when asked to."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from gnuradio import gr
from risce._errors import RisceError, choose
from risce.blocks.failures import first_failure, raise_failure
from risce.blocks.modem_receiver import modem_receiver
from risce.blocks.modem_transmitter import modem_transmitter
from risce.blocks.receiver import receiver
from risce.blocks.workarounds import wait_without_signals
from risce.flowgraphs.deadlines import start_in_time, stop_in_time
from risce.link import Link
from risce.reporting.reporter import Reporter

_POLL_SECONDS = 0.02


class Flowgraph(gr.top_block):
    """A top block with its link, its reporter, and the settings that can change while it runs."""

    def __init__(self, name: str, link: Link) -> None:
        gr.top_block.__init__(self, name)
        self.link = link
        self.antennas: list[tuple[Any, int]] = []
        """The ports that carry the received samples, for a recorder to tap."""
        self.reporter = Reporter(link)
        self.frames = 0
        """End after this many, if above 0."""
        self.controls: dict[str, Callable[[Any], None]] = {}
        """What can change while it runs, by name."""
        self.modem: modem_transmitter | None = None
        """The base station's, in a link that carries data."""
        self.modem_receivers: dict[int, modem_receiver] = {}
        """Those of the users who are here."""
        self.resources = ExitStack()
        """Closed once the flowgraph has stopped."""
        self._drained = threading.Event()

    def add_receiver(self, block: receiver, antennas: list[tuple[Any, int]]) -> None:
        """Feed `block` from `antennas`, and make its results and controls this flowgraph's."""
        self.receiver = block
        self.antennas = antennas
        self.reporter = block.monitor.reporter
        self.frames = block.monitor.frames
        for index, antenna in enumerate(antennas):
            self.connect(antenna, (block, index))
        self.controls |= {"method": block.set_method, "precoder": block.set_precoder, "objective": block.set_objective}

    def follow_precoder(self, set_precoder: Callable[[str], None]) -> None:
        """Have another block change its precoder along with the receiver."""
        earlier = self.controls["precoder"]

        def set_both(kind: str) -> None:
            earlier(kind)
            set_precoder(kind)

        self.controls["precoder"] = set_both

    def control(self, name: str, value: Any) -> None:
        self.controls[choose("setting", name, self.controls)](value)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Run in the background for the length of a `with` block, then raise any block's error."""
        self._drained.clear()
        with self.resources:
            self._start()
            waiter = threading.Thread(target=self._wait_until_drained, name="risce flowgraph")
            waiter.start()
            try:
                yield
            finally:
                if self.link.settings.radio:
                    stop_in_time(partial(self._stop, waiter))
                else:
                    self._stop(waiter)
        raise_failure(self)

    def _start(self) -> None:
        try:
            if self.link.settings.radio:
                start_in_time(self.start)
            else:
                self.start()
        except (RuntimeError, MemoryError) as error:
            raise RisceError(f"GNU Radio could not start the flowgraph ({error}); try a smaller link") from None
        except KeyboardInterrupt:
            self.stop()
            wait_without_signals(self._impl)
            raise

    def _stop(self, waiter: threading.Thread) -> None:
        self.stop()
        waiter.join()

    def poll(self) -> bool:
        """Keep the status current, and return whether there is more to come."""
        self.reporter.tick()
        return not (self._drained.is_set() or first_failure(self) or self.is_complete())

    def why_samples_ended(self) -> RisceError:
        """For a thread that was waiting for samples when the flowgraph stopped."""
        return first_failure(self) or RisceError("the radio's samples ended; check its cable, and the messages above")

    def is_complete(self) -> bool:
        return 0 < self.frames <= self.reporter.totals.frames

    def run_to_end(self, timeout: float = float("inf")) -> None:
        deadline = time.monotonic() + timeout
        with self.running():
            while self.poll():
                if time.monotonic() > deadline:
                    raise RisceError(f"the flowgraph did not end within {timeout:g} s")
                self._drained.wait(_POLL_SECONDS)

    def _wait_until_drained(self) -> None:
        wait_without_signals(self._impl)
        self._drained.set()
