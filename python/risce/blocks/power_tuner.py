"""The Power Tuner block."""

import threading
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from risce._arrays import Array
from risce._errors import RisceError, choose
from risce.blocks.base import checked_link, limit_blas_threads
from risce.blocks.failures import WORK_DONE, announce_end, guarded
from risce.blocks.power_probe import PowerProbe, StreamMeter
from risce.files.power_log import PowerLog
from risce.link import Link
from risce.meters.base import TIMEOUT_SECONDS
from risce.meters.samples import WINDOW_SAMPLES
from risce.meters.search import SEEKS, Search, default_readings, with_states
from risce.surfaces import Surface, Wiring
from risce.surfaces.patterns import check_pattern_file, write_pattern


class power_tuner(PowerProbe):
    """Steps the link's surface in search of the most or the least power in a stream, and leaves it on the best.

    One stream in: "complex" samples, or floats of linear "power" or of "db". One `metrics` message a reading out.

    readings: how many in all; 0 for two for each element, and at least 32.
    samples: the items that one reading averages.
    sample_rate: the stream's, if it is not the link's.
    settle: seconds from the acknowledgement to the first item that counts, in place of `radio.settle`.
    log: a file for the readings. If it exists, the search goes on from it.
    save_pattern: a file for the best pattern. Only a search that goes on from a log replaces it.
    surface, radio: as for `stepped_sync`.
    """

    def __init__(
        self,
        link: Link,
        stream: str = "complex",
        seek: str = "peak",
        readings: int = 0,
        samples: int = WINDOW_SAMPLES,
        sample_rate: float | None = None,
        settle: float | None = None,
        timeout: float = TIMEOUT_SECONDS,
        log: str | Path | None = None,
        save_pattern: str | Path | None = None,
        surface: Surface | None = None,
        radio: Any = None,
    ) -> None:
        self._settings = with_states(checked_link(link)).settings.surface
        if surface is None:
            Wiring(link.settings.surface)  # A driver needs the device's own states.
        self._seek = choose("seek", seek, SEEKS)
        if readings < 0:
            raise RisceError(f"readings must be 0 or more, not {readings}")
        super().__init__("risce power tuner", link, stream, samples, settle, timeout, sample_rate, radio)
        self._readings = readings or default_readings(link.elements)
        self._log = Path(log) if log else None
        self._pattern_file = Path(save_pattern) if save_pattern else None
        if self._pattern_file:
            check_pattern_file(self._pattern_file, self._settings, force=bool(self._log and self._log.exists()))
        self._surface = surface
        self._search: Search | None = None
        self._is_done = False
        self.add_output("metrics", carries_results=True)
        limit_blas_threads()

    def best(self) -> Array | None:
        """The coefficients (N,) that the surface was left on; None until the search has ended."""
        return self._search.best if self._search else None

    def on_start(self) -> None:
        super().on_start()
        self._worker.start(self._tune)

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        return WORK_DONE if self._is_done else super().process(inputs, outputs)

    @guarded
    def _tune(self) -> None:
        with ExitStack() as resources:
            surface = self._surface or self._testbed.open_surface(resources)
            log = None
            if self._log:
                log = PowerLog(self._log, self._settings, self._seek, resume=self._log.exists())
                resources.enter_context(closing(log))
            # After a restart the log has the readings so far; without one, the earlier search has.
            if log or self._search is None:
                self._search = Search(self._settings, self._seek, log)
            resources.callback(self._save)
            # The probe's waits end the search when the block stops, so nothing sets this event.
            self._search.run(surface, StreamMeter(self, surface), self._readings, self._report, threading.Event())
        if not self._worker.stopping:
            self._is_done = True
            announce_end(self)

    def _report(self, power_db: float) -> None:
        assert self._search is not None
        tuner = self._search.tuner
        self.publish("metrics", {"reading": tuner.readings, "power_db": power_db, "best_db": float(tuner.best_db)})

    def _save(self) -> None:
        best = self.best()
        if self._pattern_file and best is not None:
            write_pattern(self._pattern_file, best, self._settings, force=True)
