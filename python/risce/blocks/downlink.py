"""The simulated downlink: a QPSK source, the channel, and the users' SINR meter."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from risce._arrays import Array, decibels
from risce.beamforming.precoders import sinr
from risce.blocks.base import Block, checked_link, from_pmt, to_pmt
from risce.blocks.failures import guarded
from risce.blocks.precoder import PRECODER_TAG
from risce.link import Link
from risce.model.frame_context import context_from_tag
from risce.network.pmt_wire import Pair
from risce.simulation.downlink import cross_downlink, measure_sinr, qpsk

BURST = 4096
_WEIGHTS_PER_BURST = 16
CONSTELLATION_POINTS = 256
_REMEMBERED_FRAMES = 128


class symbol_source(Block):
    """M streams of QPSK: a burst after the first message on `weights`, and after every 16th from then on."""

    def __init__(self, link: Link) -> None:
        super().__init__("risce symbol source", None, [np.complex64] * checked_link(link).users)
        self._rng = np.random.default_rng([link.settings.simulation.seed, 1])
        self._messages = 0
        self._symbols = np.empty((link.users, 0), np.complex64)
        self.add_input("weights", self.on_weights)
        self.buffer_at_least(4 * BURST)

    @guarded
    def on_weights(self, message: Any) -> None:
        if self._messages % _WEIGHTS_PER_BURST == 0 and not self._symbols.size:
            self._symbols = qpsk(self._rng, len(self._symbols), BURST)
        self._messages += 1

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        count = min(len(outputs[0]), self._symbols.shape[1])
        for output, symbols in zip(outputs, self._symbols, strict=True):
            output[:count] = symbols[:count]
        self._symbols = self._symbols[:, count:]
        return count


class downlink_emulator(Block):
    """K antennas' samples in, M users' out, over the transpose of the channel that arrives on `truth`.

    The channel is that of the frame which the precoder's weights came from, under their pattern.
    """

    def __init__(self, link: Link) -> None:
        self._link = checked_link(link)
        super().__init__("risce downlink emulator", [np.complex64] * link.antennas, [np.complex64] * link.users)
        self._rng = np.random.default_rng([link.settings.simulation.seed, 2])
        self._truths: dict[int, Any] = {}
        self._channel = np.zeros((link.antennas, link.users), complex)
        self._noise_var = 0.0
        self.add_input("truth", self.on_truth)
        self.buffer_at_least(4 * BURST)

    @guarded
    def on_truth(self, message: Any) -> None:
        self._truths[pmt.to_long(pmt.dict_ref(message, pmt.intern("frame"), pmt.PMT_NIL))] = message
        if len(self._truths) > _REMEMBERED_FRAMES:
            del self._truths[next(iter(self._truths))]

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        count = min(len(outputs[0]), *map(len, inputs))
        for position, value in self.tags(PRECODER_TAG, count):
            if position:
                count = position
                break
            self._follow(from_pmt(value))
        sent = np.array([samples[:count] for samples in inputs])
        for output, samples in zip(
            outputs, cross_downlink(self._channel, sent, self._noise_var, self._rng), strict=True
        ):
            output[:count] = samples
        self.consume_each(count)
        return count

    def _follow(self, change: dict[str, Any]) -> None:
        message = self._truths.get(change["answers"]) or next(reversed(self._truths.values()), None)
        context = context_from_tag(from_pmt(message), self._link) if message else None
        if context and context.truth:
            self._channel = context.truth.under(change["coefficients"])
            self._noise_var = context.noise_var
            computed = sinr(self._channel, change["weights"].reshape(self._channel.shape), self._noise_var)
            meta = {name: change[name] for name in ("frame", "pattern", "precoder")}
            self.tag(0, PRECODER_TAG, to_pmt(meta | {"computed_sinr_db": decibels(computed)}))


class sinr_meter(Block):
    """The M streams of symbols sent, then the M received, in; each user's measured SINR out of `downlink`.

    It measures once after each `risce_precoder` tag on the first received stream. The PDU holds some of
    each user's received symbols, scaled onto those sent.
    """

    def __init__(self, link: Link) -> None:
        self._users = checked_link(link).users
        super().__init__("risce SINR meter", [np.complex64] * (2 * link.users), None)
        self._meta: dict[str, Any] | None = None
        self._gathered: list[Array] = []
        self.add_output("downlink")

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        count = min(map(len, inputs))
        for position, value in self.tags(PRECODER_TAG, count, port=self._users):
            if position:
                count = position
                break
            self._meta = from_pmt(value)
            self._gathered = []
        if self._meta:
            self._gathered.append(np.array([samples[:count] for samples in inputs]))
            if sum(run.shape[1] for run in self._gathered) >= BURST:
                measured, points = measure_sinr(*np.split(np.hstack(self._gathered).astype(complex), 2))
                self.publish(
                    "downlink", Pair(self._meta | {"sinr_db": decibels(measured)}, points[:, :CONSTELLATION_POINTS])
                )
                self._meta = None
                self._gathered = []
        self.consume_each(count)
        return count
