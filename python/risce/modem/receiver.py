"""A user's receiver: samples in, checked packets out."""

from typing import NamedTuple

import numpy as np

from risce._arrays import Array, decibels
from risce.beamforming.precoders import band_sinr
from risce.link import Link
from risce.modem.cancellation import PilotCanceller
from risce.modem.coding import CodeParts
from risce.modem.detection import Sighting, find_sync, match_training, sync_reach, turned_back
from risce.modem.equalizer import Equalizer, Response
from risce.modem.grid import MOST_SYMBOLS, SYNC_SYMBOLS, TRAINING_SYMBOLS
from risce.modem.header import HEADER_BYTES, Header, read_header
from risce.modem.packets import PacketAssembler, Totals
from risce.modem.schemes import STURDIEST
from risce.modem.user_format import UserFormat

# The search looks at this many symbols at a time, so that it does little work on the burst that it finds.
_SEARCHED_SYMBOLS = 48


class Reception(NamedTuple):
    """One burst, as its user heard it."""

    header: Header
    end: int
    """The count of samples at its end."""
    packets: list[bytes]
    totals: Totals
    sinr_db: float
    frequency_offset_hz: float
    points: Array
    """Equalised: those of its data, or of its header if it has no data."""


class _Opening(NamedTuple):
    """A burst whose header has been read."""

    sighting: Sighting
    header: Header
    response: Response
    header_points: Array
    symbols: int


class UserReceiver:
    """It needs nothing from the base station but the bursts."""

    def __init__(self, link: Link, user: int, parts: CodeParts) -> None:
        self._sample_rate = link.sample_rate
        self._format = UserFormat(link, user, parts)
        self._grid = self._format.grid
        self._equalizer = Equalizer(self._grid)
        self._canceller = PilotCanceller(link.settings.pilot_length)
        self._samples = np.zeros(self._grid.symbol_samples, np.complex64)
        self._searched = len(self._samples)
        self._discarded = -len(self._samples)
        self._opening: _Opening | None = None
        self.packets = PacketAssembler()

    def add(self, samples: Array) -> list[Reception]:
        """The bursts that end within these samples."""
        if not np.isfinite(samples.sum()):
            samples = np.where(np.isfinite(samples), samples, 0)
        self._samples = np.concatenate([self._samples, self._canceller(samples)])
        receptions: list[Reception] = []
        while opening := self._opening or self._search():
            self._opening = opening
            end = opening.sighting.start + opening.symbols * self._grid.symbol_samples
            if end > len(self._samples):
                return receptions
            receptions.append(self._read_data(opening, self._discarded + end))
            self._opening = None
            self._searched = end - self._grid.prefix
        # The timing may put a burst's start up to a symbol before its sync symbols were seen.
        spent = self._searched - self._grid.symbol_samples
        self._samples = self._samples[spent:]
        self._searched -= spent
        self._discarded += spent
        return receptions

    def _search(self) -> _Opening | None:
        """Move on to the next burst with a good header. None means that more samples are needed."""
        grid = self._grid
        # A burst that is found before here has all its opening symbols in hand, and one more in case it starts late.
        last = len(self._samples) - (self._format.opening_symbols + 1) * grid.symbol_samples + sync_reach(grid) // 2
        while True:
            window = self._samples[self._searched : min(self._searched + _SEARCHED_SYMBOLS * grid.symbol_samples, last)]
            if len(window) <= sync_reach(grid):
                return None
            sync = find_sync(grid, window)
            if sync is None:
                self._searched += len(window) - sync_reach(grid)
                continue
            sync = sync._replace(start=self._searched + sync.start)
            self._searched = sync.start + grid.prefix
            sighting = match_training(grid, self._samples, sync, self._format.training)
            if sighting and (opening := self._read_header(sighting)):
                return opening

    def _read_header(self, sighting: Sighting) -> _Opening | None:
        form = self._format
        received = self._symbols(sighting, form.opening_symbols)
        rough = self._equalizer.response(received[:TRAINING_SYMBOLS], form.training)
        # Two symbols say little of each subcarrier's noise, and the pilots follow the turn better than they do.
        rough = rough._replace(noise=np.full_like(rough.noise, rough.noise.mean()), turn=0.0)
        points = self._equalized(received, rough)
        data = form.coder.decode(points, rough.sinrs[self._grid.data], STURDIEST, HEADER_BYTES)
        if (header := read_header(data)) is None:
            return None
        symbols = form.opening_symbols + form.coder.symbols_for(header.size, header.scheme)
        if symbols > MOST_SYMBOLS or header.size > form.coder.capacity(MOST_SYMBOLS, header.scheme):
            return None
        # Now that the header is known, it serves as training too.
        response = self._equalizer.response(received, form.points(header, b"")[SYNC_SYMBOLS:])
        return _Opening(sighting, header, response, points, symbols)

    def _read_data(self, opening: _Opening, end: int) -> Reception:
        sighting, header, response, points, symbols = opening
        data = b""
        if header.size:
            points = self._equalized(self._symbols(sighting, symbols), response)[len(points) :]
            data = self._format.coder.decode(points, response.sinrs[self._grid.data], header.scheme, header.size)
        frequency = sighting.frequency + response.turn / (2 * np.pi * self._grid.symbol_samples)
        sinr_db = float(decibels(band_sinr(response.sinrs)))
        packets = self.packets.add(header, data)
        offset_hz = float(frequency * self._sample_rate)
        return Reception(header, end, packets, self.packets.totals, sinr_db, offset_hz, points.ravel())

    def _symbols(self, sighting: Sighting, count: int) -> Array:
        """(symbols, carriers): a burst's first `count`, without its sync symbols."""
        grid = self._grid
        first, end = (sighting.start + symbols * grid.symbol_samples for symbols in (SYNC_SYMBOLS, count))
        return grid.spectra(turned_back(self._samples[first:end], sighting.frequency))[:, grid.bins]

    def _equalized(self, received: Array, response: Response) -> Array:
        """The points of the header and the data."""
        return self._equalizer.equalized(received, response, self._format.pilots[: len(received)])[TRAINING_SYMBOLS:]
