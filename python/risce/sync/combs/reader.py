"""Finding, timing and reading the frames of a wideband link."""

import numpy as np

from risce._arrays import Array, power
from risce.link import Link
from risce.model.drops import Drop, Rejection
from risce.sync.clipping import zero_invalid
from risce.sync.combs.acquisition import CombAcquisition
from risce.sync.combs.demodulator import CombDemodulator
from risce.sync.combs.offsets import locate
from risce.sync.combs.timing import Switches, SyncFit, as_blocks
from risce.sync.despreading import NEGLIGIBLE_RESIDUAL, gather
from risce.sync.frame_reader import FrameReader, Setup, scaled
from risce.sync.measurement import Measurement
from risce.sync.reading import count_faulty
from risce.sync.sample_buffer import SampleBuffer
from risce.sync.timing import Lateness
from risce.waveform.combs import Combs

# A switch is blurred by the delay spread, so one that seems to have moved by less than this many samples has not.
_ON_TIME = 1.5
# Each frame's switches are looked for this share of a slot either way.
_FOLLOWED_SHARE = 0.25
_NO_COMBS = Rejection(
    Drop.NO_SIGNAL,
    "no user's comb is heard; check that the users send, the frequency, the gain or the SNR, and that users, "
    "training.tones and training.pilot_length match the transmitters",
)
_NO_SEQUENCE = Rejection(
    Drop.NO_SYNC,
    "combs are heard and the surface switches, but its sync sequence is not found; check users, training.tones, "
    "training.guard, training.pilot_length and training.sync_slots, and that the delay spread is within the guard",
)


class CombReader(FrameReader):
    """Every frame gets all the repairs, since separating the combs costs more than those do."""

    def __init__(self, link: Link, combs: Combs, buffer: SampleBuffer) -> None:
        self._combs = combs
        self._acquisition = CombAcquisition(link.layouts, combs)
        super().__init__(link, buffer, CombDemodulator(combs, link.antennas))

    def search(self, segment: Array, setup: Setup, is_recent: bool) -> tuple[Setup, bool] | Rejection:
        sighting = self._acquisition.search(segment)
        if sighting.switches is None:
            return self._why_not(segment, sighting.changing)
        grid = setup.grid._replace(slot_period=sighting.switches.slot_period)
        if is_recent and grid.slot_period == self._layout.slot_length:
            grid = setup.grid
        first = round(sighting.switches.first) + self.lead
        return setup._replace(first=first, is_short=sighting.is_short, grid=grid), is_recent

    def _why_not(self, segment: Array, changing: Array) -> Rejection:
        if not self._hears_combs(segment):
            return _NO_COMBS
        if count_faulty(segment, power(changing).mean())[1]:
            return Rejection(Drop.CLIPPING)
        is_changing = power(changing).mean() > NEGLIGIBLE_RESIDUAL * power(segment).mean()
        return _NO_SEQUENCE if is_changing and self._hears_combs(changing) else Rejection(Drop.STUCK_SURFACE)

    def _hears_combs(self, samples: Array) -> bool:
        length = self._combs.length
        starts = np.arange(0, samples.shape[1] - length, length)
        return bool(locate(gather(samples, starts, length), starts, self._combs, np.zeros(1)))

    def is_short(self, setup: Setup) -> bool:
        samples = self._buffer.between(setup.first, self.sync_end(setup))
        full, short = (self._sync_fit(samples, setup._replace(is_short=each)).strength for each in (False, True))
        return short > full

    def _timing(self, raw: Array, setup: Setup, result: Measurement) -> tuple[Lateness, float]:
        fit = self._sync_fit(raw, setup._replace(tuning=result.tuning))
        switches = fit.switches(_FOLLOWED_SHARE * self._layout.slot_length, looks_for_clock=False)
        late = -self.lead - switches.first
        # Lost samples change every user's delay, which the references show, so no slip is measured.
        return Lateness(late if abs(late) > _ON_TIME else 0.0, switches.deviation), 0.0

    def _aligned(self, block: Array, setup: Setup, keeps_tuning: bool) -> Setup:
        """The search has timed the frame already, or else the frame before has."""
        return setup

    def _sync_fit(self, samples: Array, setup: Setup) -> SyncFit:
        """Of the frame whose first window begins `samples`."""
        period = self._combs.period
        tuning = setup.tuning
        assert tuning.combs is not None
        lines = period * tuning.received_frequencies
        spurs = lines[len(self._combs.bins) :]
        signs = self._layouts[setup.is_short].sync_signs
        sync = zero_invalid(samples[:, : int(len(signs) * setup.grid.slot_period)])
        rough = Switches(-self.lead, setup.grid.slot_period, np.inf)
        return SyncFit(as_blocks(scaled(sync), period), period, signs, rough, lines[tuning.combs.users], spurs)
