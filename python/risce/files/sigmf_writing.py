"""Writing SigMF. The two files on disk are a valid recording at every moment, so a killed run loses nothing.

The sigmf package (1.14) cannot add to a recording. Its `tofile` empties the metadata file and writes it all again,
which a kill can cut short, and which takes 49 ms at 1000 segments while the samples wait.
"""

import re
import threading
from bisect import bisect_right
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import numpy as np

import risce
from risce._arrays import Array
from risce._errors import RisceError
from risce._files import atomic_write, check_writable, write_all
from risce.files.growing_json import GrowingJson
from risce.files.sigmf_sweeps import annotation
from risce.files.stored_link import store_link
from risce.link import Link
from risce.model.sweeps import Step

META = ".sigmf-meta"
DATA = ".sigmf-data"
COLLECTION = ".sigmf-collection"
EXTENSION = {"name": "risce", "version": "1.0.0", "optional": True}
# This version adds the keys of a stepped surface.
_STEPPED_EXTENSION = EXTENSION | {"version": "1.1.0"}
_SAMPLE = np.dtype("<c8")


def pair_of(path: Path) -> tuple[Path, Path]:
    """The metadata and the dataset that `path` stands for, with or without a SigMF suffix."""
    stem = re.sub(r"\.sigmf(-meta|-data|-collection|-)?$", "", path.name, flags=re.IGNORECASE)
    return path.parent / (stem + META), path.parent / (stem + DATA)


def global_fields(datatype: str, sample_rate: float, description: str) -> dict[str, Any]:
    return {
        "core:version": "1.2.0",
        "core:datatype": datatype,
        "core:sample_rate": sample_rate,
        "core:recorder": f"gr-risce {risce.__version__}",
        "core:description": description,
    }


class SigmfWriter:
    """All antennas in one dataset. Nothing on disk changes before the first samples come."""

    def __init__(self, link: Link, path: Path, force: bool, stepped: bool = False) -> None:
        if path.is_dir():
            raise RisceError(f"{path} is a folder; give the recording a name, such as {path / 'take1'}")
        self._link = link
        self._force = force
        self._stepped = stepped
        self._meta_lock = threading.Lock()
        self._runs: list[tuple[int, int]] = []  # where each segment begins: in the stream, and in the file
        self._meta_path, self._data_path = pair_of(path)
        for file in (self._meta_path, self._data_path):
            check_writable(file, force)
        self._files = ExitStack()
        self._meta: Any = None
        self._data: Any = None
        self.samples = 0
        self._lost = 0
        self._next_frame: int | None = None

    def write(self, antennas: Sequence[Array], gaps: dict[int, int], frame_starts: Sequence[int]) -> None:
        """Add samples. `gaps` maps a position in them to the samples lost before it, 0 if unknown."""
        segments = self._segments(gaps, frame_starts)
        try:
            if self._data is None:
                self._create(segments.pop(0))
            # Metadata first, so that no sample on disk follows a gap that is not.
            for segment in segments:
                self._append(segment)
            interleaved = np.stack(antennas, axis=1).astype(_SAMPLE, copy=False)
            write_all(self._data, interleaved.view(np.uint8).ravel().data)
        except OSError as error:
            with suppress(OSError, AttributeError):
                self._data.truncate(self.samples * len(antennas) * _SAMPLE.itemsize)
            raise RisceError(
                f"cannot write {self._data_path} ({error.strerror}); its first {self.samples} samples are kept. "
                "Free some space or record elsewhere"
            ) from None
        self.samples += len(antennas[0])

    def add_step(self, step: Step) -> None:
        """Annotate a step of the surface, whose samples have been written. Any thread may call this."""
        try:
            with self._meta_lock:
                self._meta.append("annotations", annotation(step, self._link, self._place_of))
        except OSError as error:
            raise RisceError(
                f"cannot write {self._meta_path} ({error.strerror}); the sweeps so far are kept. "
                "Free some space or record elsewhere"
            ) from None

    def _place_of(self, position: int) -> int:
        """Where a position of the stream lies in the file. A lost one lies at the first sample after it."""
        index = max(bisect_right(self._runs, position, key=lambda run: run[0]) - 1, 0)
        first_position, first_place = self._runs[index]
        place = first_place + max(position - first_position, 0)
        if index + 1 < len(self._runs):
            return min(place, self._runs[index + 1][1])
        return place

    def close(self) -> None:
        self._files.close()

    def _segments(self, gaps: dict[int, int], frame_starts: Sequence[int]) -> list[dict[str, Any]]:
        """A segment for the first sample, each gap, and each frame that does not follow on from the last."""
        segments = []
        radio = self._link.settings.radio
        positions = {*gaps, *frame_starts}
        if self._data is None:
            positions.add(0)
        for position in sorted(positions):
            start = self.samples + position
            fields: dict[str, Any] = {}
            if position in gaps:
                self._lost += gaps[position]
                self._next_frame = None
                fields["risce:gap"] = True
            if position in frame_starts:
                if start != self._next_frame:
                    fields["risce:frame_start"] = True
                self._next_frame = start + self._link.frame_length
            if fields or not start:
                if radio and radio.frequency:
                    fields["core:frequency"] = radio.frequency
                segments.append({"core:sample_start": start, "core:global_index": start + self._lost, **fields})
        return segments

    def _create(self, segment: dict[str, Any]) -> None:
        link = self._link
        fields = global_fields("cf32_le", link.sample_rate, "The base station's antennas, one a channel")
        fields |= {"core:num_channels": link.antennas, "core:extensions": [EXTENSION], "risce:link": store_link(link)}
        segment["core:datetime"] = datetime.now(timezone.utc).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        # The list that grows most goes last, where it grows most cheaply.
        lists: dict[str, list[Any]] = {"annotations": [], "captures": [segment]}
        if self._stepped:
            fields |= {"core:extensions": [_STEPPED_EXTENSION], "risce:stepped": True}
            lists = {"captures": [segment], "annotations": []}
        self._meta = GrowingJson(self._meta_path, {"global": fields}, lists)
        with atomic_write(self._meta_path, self._force) as temporary:
            temporary.write_bytes(self._meta.first_text)
            self._data = self._files.enter_context(self._data_path.open("wb" if self._force else "xb", buffering=0))
        self._meta.open()
        self._files.callback(self._meta.close)
        self._note_run(segment)

    def _append(self, segment: dict[str, Any]) -> None:
        with self._meta_lock:
            self._meta.append("captures", segment)
            self._note_run(segment)

    def _note_run(self, segment: dict[str, Any]) -> None:
        if self._stepped:
            self._runs.append((segment["core:global_index"], segment["core:sample_start"]))
