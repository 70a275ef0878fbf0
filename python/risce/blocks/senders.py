"""The two blocks that transmit. Neither lets a sample's magnitude exceed `radio.amplitude`."""

import time
from collections import Counter, deque
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt
from numpy.typing import ArrayLike

from gnuradio import gr
from risce._arrays import Array
from risce._errors import RisceError
from risce.beamforming.amplitude import bound, to_full_scale
from risce.blocks.base import SAMPLE_BUFFER, Block, from_pmt, to_pmt
from risce.blocks.failures import guarded
from risce.blocks.hierarchy import Hierarchy
from risce.blocks.precoder import precoder
from risce.files.calibration import read_calibration
from risce.link import Link
from risce.network.pmt_wire import Unsigned
from risce.radios.testbed import Rig, rig_of
from risce.radios.usrp import BURST_TAG, open_radio, sending_users
from risce.settings.radio import AT_START

_NAP_SECONDS = 0.01
_EVENTS = {"underflow": "underruns", "underflow_in_packet": "underruns", "time_error": "late_bursts"}


class EventCounter(Block):
    """Counts what a radio reports on `async_msgs`."""

    def __init__(self, counters: Counter[str]) -> None:
        super().__init__("risce radio events", None, None)
        self._counters = counters
        self.add_input("async_msgs", self.on_event)

    @guarded
    def on_event(self, message: Any) -> None:
        content = pmt.cdr(message)
        self._counters["overflows"] += pmt.to_uint64(pmt.dict_ref(content, pmt.intern("overflows"), pmt.from_uint64(0)))
        codes = pmt.dict_ref(content, pmt.intern("event_code"), pmt.PMT_NIL)
        for code, counter in _EVENTS.items():
            self._counters[counter] += pmt.list_has(codes, pmt.intern(code))


class _Limiter(Block):
    def __init__(self, rig: Rig, streams: int) -> None:
        super().__init__("risce limiter", [np.complex64] * streams, [np.complex64] * streams)
        self._rig = rig
        self.buffer_at_least(SAMPLE_BUFFER)
        self.set_min_noutput_items(SAMPLE_BUFFER // 8)

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        count = min(len(outputs[0]), *map(len, inputs))
        for output, samples in zip(outputs, inputs, strict=True):
            output[:count] = samples[:count]
            self._rig.counters["limited_samples"] += bound(output[:count], self._rig.radio.amplitude)
        self.consume_each(count)
        return count


class _Bursts(precoder):
    """A precoder that sends one timed burst for each pause, with the weights for the pattern held during it."""

    def __init__(self, rig: Rig, kind: str | None, calibration: ArrayLike | None) -> None:
        super().__init__(rig.link, kind, calibration)
        self._rig = rig
        self._unsent = 0
        self._pauses: deque[Any] = deque(maxlen=4)
        self.add_input("pause", self.on_pause)

    @guarded
    def on_pause(self, message: Any) -> None:
        self._pauses.append(message)

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        if not self._unsent and not self._begin():
            time.sleep(_NAP_SECONDS)  # With symbols waiting, the scheduler would call again at once.
            return 0
        count = super().process(inputs, [output[: self._unsent] for output in outputs])
        for output in outputs:
            self._rig.counters["limited_samples"] += bound(output[:count], self._rig.radio.amplitude)
        self._unsent -= count
        return count

    def _begin(self) -> bool:
        meta = from_pmt(message := self._pauses.popleft())[0] if self._pauses else {}
        if "channel" not in meta:
            return False
        self.on_pattern(message)
        if self._next:
            self._next["weights"] = to_full_scale(self._next["weights"])
        self._unsent = self._rig.radio.downlink_samples
        self.tag(0, "tx_time", to_pmt((Unsigned(meta["time"][0]), meta["time"][1])))
        self.tag(0, BURST_TAG, to_pmt(self._unsent))
        return True


class _Sender(Hierarchy):
    def _feed(self, rig: Rig, first: Block, inputs: int, sink: Any, outputs: int) -> None:
        self.sink = sink
        self._first = first
        self._events = EventCounter(rig.counters)
        for port in range(inputs):
            self.connect((self, port), (first, port))
        for port in range(outputs):
            self.connect((first, port), (sink, port))
        self.msg_connect(sink, "async_msgs", self._events, "async_msgs")
        first.owner = self


class user_radio(_Sender):
    """The users' transmitter: one input for each of `radio.users`, with a full scale of 1."""

    def __init__(self, link: Link) -> None:
        rig = rig_of(link)
        users = len(sending_users(link))
        super().__init__("risce user radio", [gr.sizeof_gr_complex] * users, [])
        self._feed(rig, _Limiter(rig, users), users, open_radio(link, "users"), users)


class downlink_radio(_Sender):
    """The base station's transmitter: M symbol streams in, with a full scale of 1.

    For each message on `pause` it precodes `radio.downlink_samples` symbols and sends them as a timed burst.
    With the virtual radio, what the users receive leaves the `downlink` port.

    calibration: as for `precoder`. Left out: the file that `radio.calibration` names.
    sink: the radio's sink block, if it is open already.
    """

    def __init__(
        self, link: Link, precoder: str | None = None, calibration: ArrayLike | None = None, sink: Any = None
    ) -> None:
        rig = rig_of(link)
        if not rig.radio.downlink_samples:
            raise RisceError("frames leave no time for a downlink; set radio.downlink_samples")
        if calibration is None and rig.radio.calibration == AT_START:
            raise RisceError('only `gr-risce run` can do radio.calibration = "start"; name a file from `calibrate`')
        if calibration is None and rig.radio.calibration:
            calibration = read_calibration(rig.radio.calibration, link)
        super().__init__("risce downlink radio", [gr.sizeof_gr_complex] * link.users, [])
        self._bursts = _Bursts(rig, precoder, calibration)
        self._feed(rig, self._bursts, link.users, sink or open_radio(link, "downlink"), link.antennas)
        self.expose_input("pause", self._bursts)
        if not rig.virtual:
            self._bursts.add_output("downlink")
        self.expose_output("downlink", self.sink if rig.virtual else self._bursts)

    def set_precoder(self, precoder: str) -> None:
        self._bursts.set_kind(precoder)
