"""One file on its way to a user, in pieces. The file takes its name only once it is whole and checked."""

import hashlib
import os
import struct
import threading
from collections import deque
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

from risce._arrays import Array
from risce._errors import RisceError
from risce._files import atomic_write, existing_file
from risce.modem.deliveries import UserReport
from risce.modem.packets import PacketQueue
from risce.modem.traffic import PACKET_BYTES

_PLACE = struct.Struct(">Q")
_PIECE_BYTES = PACKET_BYTES - _PLACE.size
_HASHED_BYTES = 2**20


class Transfer:
    """The base station's thread calls `fill`, and the user's calls `receive`. Lost pieces are sent again."""

    def __init__(self, source: Path, target: Path, force: bool) -> None:
        self.source = existing_file(source)
        self.target = target
        self.received_bytes = 0
        self.repeated = 0
        self.seconds = 0.0
        """On air, until the file had arrived."""
        self._lock = threading.Lock()
        self._unsent_from = 0
        self._to_repeat: deque[int] = deque()
        self._on_air: deque[tuple[int, int]] = deque()  # each packet's number, and its piece's place
        self._missing: set[int] = set()
        self._queued = 0
        with ExitStack() as files:
            self._reader = files.enter_context(source.open("rb"))
            self._digest = _digest(self._reader)
            self.size = self._reader.tell()
            self._writer = files.enter_context(files.enter_context(atomic_write(target, force)).open("w+b"))
            self._files = files.pop_all()
        self.is_saved = False

    @property
    def has_arrived(self) -> bool:
        return self.received_bytes == self.size

    def fill(self, queue: PacketQueue) -> None:
        with self._lock:
            while queue.has_room(PACKET_BYTES) and (place := self._next_place()) is not None:
                size = min(_PIECE_BYTES, self.size - place)
                piece = os.pread(self._reader.fileno(), size, place)
                if len(piece) < size:
                    raise self._changed()
                queue.add(_PLACE.pack(place) + piece)
                self._missing.add(place)
                self._on_air.append((self._queued, place))
                self._queued += 1

    def _next_place(self) -> int | None:
        if self._to_repeat:
            self.repeated += 1
            return self._to_repeat.popleft()
        if self._unsent_from >= self.size:
            return None
        self._unsent_from += _PIECE_BYTES
        return self._unsent_from - _PIECE_BYTES

    def receive(self, report: UserReport, packets: list[bytes], points: Array) -> None:
        """Take a burst's packets, as a listener of the user's receiver."""
        with self._lock:
            if not self.has_arrived:
                self.seconds = report.seconds
            for packet in packets:
                (place,) = _PLACE.unpack_from(packet)
                if place in self._missing:
                    self._missing.remove(place)
                    self._writer.seek(place)
                    self.received_bytes += self._writer.write(packet[_PLACE.size :])
            while self._on_air and self._on_air[0][0] < report.delivered + report.lost:
                _, place = self._on_air.popleft()
                if place in self._missing:
                    self._to_repeat.append(place)

    def save(self) -> None:
        """Give a file that has arrived its name."""
        with self._lock:
            if _digest(self._writer) != self._digest:
                raise self._changed()
            self._to_repeat.clear()
            self._files.close()
            self.is_saved = True

    def abandon(self) -> None:
        """Remove what has arrived, unless it is saved."""
        with self._lock:
            self._files.__exit__(RisceError, RisceError("abandoned"), None)

    def _changed(self) -> RisceError:
        return RisceError(f"{self.source} changed while it was being sent, so it was not saved; send it again")


def _digest(file: BinaryIO) -> bytes:
    digest = hashlib.sha256()
    file.seek(0)
    while chunk := file.read(_HASHED_BYTES):
        digest.update(chunk)
    return digest.digest()
