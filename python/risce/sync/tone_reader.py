"""Finding, timing and reading the frames of a link whose users each send one tone."""

import numpy as np

from risce._arrays import Array
from risce.link import Link
from risce.model.drops import Rejection
from risce.sync.acquisition import Acquisition
from risce.sync.alignment import Alignment
from risce.sync.demodulator import ToneDemodulator
from risce.sync.despreading import despread, gather
from risce.sync.frame_reader import FrameReader, Setup, scaled
from risce.sync.measurement import Measurement
from risce.sync.reading import Run, read_frames, read_sync, straightened
from risce.sync.sample_buffer import SampleBuffer
from risce.sync.timing import Lateness, lateness, sync_switches
from risce.sync.tuning import all_tones

# The timing is measured again over so many slots before the hold slots, and has slipped at this many deviations.
_LAST_SLOTS = 12
_SLIP_DEVIATIONS = 4


class ToneReader(FrameReader):
    """Reads frames in one compiled call while all is well, and with repairs when it is not."""

    def __init__(self, link: Link, buffer: SampleBuffer) -> None:
        demodulator = ToneDemodulator(link, link.layouts)
        super().__init__(link, buffer, demodulator)
        self._pilots = demodulator.pilots
        self._diagnosis = demodulator.diagnosis
        self._acquisition = Acquisition(link.layouts, self._pilots)

    def search(self, segment: Array, setup: Setup, is_recent: bool) -> tuple[Setup, bool] | Rejection:
        pilots = self._pilots
        known = setup.tuning.received_frequencies if is_recent and pilots.has_slopes else None
        sighting = self._acquisition.search(segment, known)
        if sighting.first is None:
            return self._diagnosis.of_search(sighting, segment)
        setup = setup._replace(first=sighting.first, is_short=sighting.is_short)
        if not pilots.has_slopes:
            offsets = sighting.frequencies[: pilots.users] - pilots.frequencies
            setup = setup._replace(tuning=setup.tuning.following(offsets))
        return setup, sighting.frequencies is known

    def is_short(self, setup: Setup) -> bool:
        count = self.sync_end(setup) - setup.first - setup.grid.skews.max()
        samples = straightened(self._buffer.aligned(setup.first + setup.grid.skews, count), setup.tuning.front_end)
        tones = setup.tuning.tones
        tones = tones._replace(others=np.concatenate([tones.others, setup.tuning.close_spurs]))
        full, short = (read_sync(samples, setup.grid, slots, tones) for slots in self.slots)
        return bool(short > full)

    def read_quickly(self, setup: Setup, most: int) -> Run | None:
        if len(setup.tuning.close_spurs) or self.motion.is_lingering:
            return None
        addresses = self._buffer.addresses(setup.first + setup.grid.skews)
        slots = self.slots[setup.is_short]
        tuning = setup.tuning
        firsts = setup.first + self.samples(setup) * np.arange(most)
        return Run(*read_frames(addresses, firsts, setup.grid, slots, tuning.tones, tuning.front_end))

    def _timing(self, raw: Array, setup: Setup, result: Measurement) -> tuple[Lateness, float]:
        slots = self.slots[setup.is_short]
        starts = self._starts(setup)
        frequencies = np.concatenate([result.frame.frequencies, result.tuning.close_spurs])
        late = _lateness(raw, starts[: slots.sync_slots], sync_switches(slots), setup, frequencies)
        last = starts[max(slots.first_hold - _LAST_SLOTS, 0) : slots.first_hold]
        at_end = _lateness(raw, last, np.arange(1, len(last)), setup, frequencies)
        slip = abs(at_end.samples) - self._layout.guard / 2 - _SLIP_DEVIATIONS * at_end.deviation
        return late, max(slip, 0)

    def _aligned(self, block: Array, setup: Setup, keeps_tuning: bool) -> Setup:
        slots = self.slots[setup.is_short]
        grid = setup.grid
        frequencies = setup.tuning.received_frequencies
        firsts = setup.first + grid.skews
        block = scaled(block)
        sync = setup.first + self._starts(setup)[: slots.sync_slots]
        if sync[-1] + grid.skews.max() + grid.length > block.shape[1]:
            return setup
        looks_for_tones = self._pilots.has_slopes and not keeps_tuning
        if looks_for_tones and len(heard := all_tones(self._windows(block, sync, grid), self._pilots)):
            frequencies = heard
            if self._antennas > 1:
                padded = np.pad(block, [(0, 0), (0, max(self.span - block.shape[1], 0))])
                latest = self.stride - 1
                firsts = np.array(
                    [
                        self._acquisition.locate(row[None], frequencies, first) if first <= latest else first
                        for row, first in zip(padded, firsts.tolist(), strict=True)
                    ]
                )
        first, grid = Alignment(block, frequencies, slots, grid, self._layout.slot_length).measure(firsts)
        return setup._replace(first=first, grid=grid)


def _lateness(raw: Array, starts: Array, switches: Array, setup: Setup, frequencies: Array) -> Lateness:
    """Of the windows at `starts` in a frame's samples (K, n)."""
    length = setup.grid.length
    samples = straightened(np.ascontiguousarray(raw[:, starts[0] : starts[-1] + length]), setup.tuning.front_end)
    starts = starts - starts[0]
    fitted = despread(gather(samples, starts, length), frequencies, 1)
    return lateness(samples, starts, setup.grid, fitted, frequencies, switches)
