"""Measuring the base station's reciprocity calibration."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from gnuradio import blocks, gr
from risce._arrays import Array
from risce._errors import RisceError
from risce.beamforming.calibration import Calibration, Sounding, difference_deg
from risce.blocks.failures import WORK_DONE
from risce.blocks.open_radio import open_radio
from risce.blocks.pmts import BURST_TAG, SEND_TIME_TAG, to_pmt
from risce.blocks.radio_input import RadioInput
from risce.blocks.radio_source import radio_source
from risce.flowgraphs.base import Flowgraph
from risce.link import Link
from risce.network.pmt_wire import Unsigned
from risce.radios.setup import radio_settings
from risce.radios.testbed import testbed_of
from risce.sync.stepping import Window

# Time for the flowgraph to start before its burst is due.
_NOTICE_SECONDS = 0.5
_TIMEOUT_SECONDS = 30.0
_ATTEMPTS = 3
# Far enough for the synthesisers to move. Nothing is sent there.
_DETOUR_HZ = 10e6
# In cycles per sample, for a link whose first pilot lies on DC.
_TONE_BESIDE_DC = 0.125
# In cycles per sample. A sounding's taper keeps out a tone that is this far off: seven bins of one antenna's turn.
_CLEARANCE = 1 / 512


class _Listener(RadioInput):
    """Takes `count` samples from the radio's time `start`, and ends."""

    def __init__(self, link: Link, start: tuple[int, float], count: int) -> None:
        super().__init__("risce sounding", link, None)
        self.samples = np.zeros((link.antennas, count), np.complex64)
        self._start = start
        self._window: Window | None = None
        self.is_done = False
        self.is_whole = False

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        count = min(map(len, inputs))
        for start, end in self.unbroken_runs(count):
            first = self._clock.position_at(*self._start)
            self._window = self._window or Window(self.samples, first)
            self._window.offer([samples[start:end] for samples in inputs], self._clock.position)
            self.is_whole = self._window.start == first
            self.is_done = self._window.is_full or not self.is_whole
        self.consume_each(count)
        return WORK_DONE if self.is_done else count


class _SoundingFlowgraph(Flowgraph):
    """One timed burst out of every antenna in turn, while all listen."""

    def __init__(self, link: Link, sounding: Sounding, source: Any, sink: Any) -> None:
        super().__init__("sounding", link)
        amplitude = radio_settings(link).amplitude
        self._senders = [blocks.vector_source_c(amplitude * sounding.waveform(port)) for port in range(link.antennas)]
        seconds, fraction = divmod(source.get_time_now().get_real_secs() + _NOTICE_SECONDS, 1)
        tags = {SEND_TIME_TAG: (Unsigned(seconds), fraction), BURST_TAG: sounding.samples}
        self._senders[0].set_data(amplitude * sounding.waveform(0), [_tag(*tag) for tag in tags.items()])
        self.listener = _Listener(link, (int(seconds), fraction), sounding.samples)
        for port, sender in enumerate(self._senders):
            self.connect(sender, (sink, port))
            self.connect((source, port), (self.listener, port))

    def is_complete(self) -> bool:
        return self.listener.is_done


def _tag(key: str, value: Any) -> Any:
    tag = gr.tag_t()
    tag.offset = 0
    tag.key = pmt.intern(key)
    tag.value = to_pmt(value)
    return tag


def link_sounding(link: Link) -> Sounding:
    """Its tone lies clear of DC and of the pilots, so the users may stay on."""
    tones = link.tone_bins.ravel() / link.settings.pilot_length
    if link.combs:
        return Sounding(link.antennas, _clear_of(tones))
    return Sounding(link.antennas, tones[0] / 2 or _TONE_BESIDE_DC)


def _clear_of(tones: Array) -> float:
    """The middle of the wide gap that is nearest to the carrier. Dense combs leave one only beyond their edge."""
    taken = np.unique([*tones, 0])
    gaps = np.diff(taken)
    middles = (taken[:-1] + gaps / 2)[gaps >= 2 * _CLEARANCE]
    choices = np.append(middles, taken[-1] + _CLEARANCE)
    return float(choices[np.abs(choices).argmin()])


def sound(link: Link, source: Any, sink: Any) -> Calibration:
    """Calibrate radios that are open and idle, and leave them tuned as they are."""
    sounding = link_sounding(link)
    testbed = testbed_of(link)
    for _ in range(_ATTEMPTS):
        flowgraph = _SoundingFlowgraph(link, sounding, source, sink)
        try:
            flowgraph.run_to_end(_TIMEOUT_SECONDS)
        finally:
            flowgraph.disconnect_all()
        testbed.base_station.drain(source)
        if flowgraph.listener.is_whole:
            return sounding.solve(flowgraph.listener.samples)
    if testbed.rehearses_losses:
        raise RisceError(
            "samples were missing in each attempt to calibrate, as faults.lose_samples asks of this simulation; "
            "set it to 0, or raise faults.every_frames"
        )
    raise RisceError("the radio overflowed in each attempt to calibrate; lower sample_rate or free the host")


def calibrate(link: Link) -> tuple[Calibration, float]:
    """The calibration, and by how many degrees it changes when the radio is tuned away and back."""
    testbed = testbed_of(link)
    setups = testbed.setup("receive"), testbed.setup("downlink")
    link_sounding(link)  # It may refuse the link, which is better done before a radio is opened.
    tune = testbed.base_station.tune
    radios = radio_source(link), open_radio(link, "downlink")
    first = sound(link, *radios)
    for block, setup in zip(radios, setups, strict=True):
        try:
            tune(block, setup._replace(frequency=setup.frequency - _DETOUR_HZ))
        except RisceError:
            tune(block, setup._replace(frequency=setup.frequency + _DETOUR_HZ))
        tune(block, setup)
    second = sound(link, *radios)
    return second, difference_deg(first.ratios, second.ratios)
