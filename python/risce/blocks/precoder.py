"""The Precoder block."""

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gnuradio import gr
from risce._arrays import Array
from risce._errors import RisceError, choose
from risce.beamforming.calibration import checked_calibration
from risce.beamforming.weights import downlink_weights
from risce.blocks.base import NAP_SECONDS, SAMPLE_BUFFER, Block, checked_link, stacked, write_rows
from risce.blocks.failures import guarded
from risce.blocks.pmts import PRECODER_TAG, decision_in, symbol, to_pmt
from risce.link import Link
from risce.model.channels import of_band, on_subcarriers
from risce.network.pmt_wire import Pair
from risce.receiver.warm_up import warm_up_rates
from risce.settings.receiver import PRECODERS

# An optimiser whose estimates have ended may still be working on the last one.
_LAST_PATTERN_SECONDS = 10.0


class precoder(Block):
    """M symbol streams in, K antennas' samples out, with weights from the newest `pattern` message.

    The weights also leave the `weights` port, so the streams may be left unconnected. Symbols wait for
    the first weights. The first sample under new weights has a `risce_precoder` tag. In a wideband link the
    streams run through the subcarriers in turn, from the lowest at each tag, and each gets its own weights.

    calibration: each antenna's downlink channel over its uplink channel, (K,).
    """

    def __init__(self, link: Link, kind: str | None = None, calibration: ArrayLike | None = None) -> None:
        inputs = gr.py_io_signature(0, checked_link(link).users, [np.complex64])
        outputs = gr.py_io_signature(0, link.antennas, [np.complex64])
        super().__init__("risce precoder", link, inputs, outputs)
        self.set_kind(kind or link.settings.beamforming.precoder)
        self._calibration = checked_calibration(calibration, link.antennas)
        self._pattern = 0
        self._weights: Array | None = None
        self._next_weights: Array = np.zeros((1, link.antennas, link.users), np.complex64)
        self._give_up_at = math.inf
        self._symbols = 0
        self._next: dict[str, Any] | None = None
        self.add_input("pattern", self.on_pattern)
        self.set_msg_handler(symbol("system"), self.on_system)
        self.add_output("weights")
        warm_up_rates()
        self.buffer_at_least(SAMPLE_BUFFER // 8)

    def set_kind(self, kind: str) -> None:
        self._kind = choose("precoder", kind, PRECODERS)

    def kind(self) -> str:
        return self._kind

    def on_start(self) -> None:
        self._give_up_at = math.inf

    def on_system(self, message: Any) -> None:
        """The sender of patterns has ended. GNU Radio would not pass that on to a block with stream inputs."""
        self._give_up_at = time.monotonic() + _LAST_PATTERN_SECONDS
        self.gateway.system_handler(message)

    @guarded
    def on_pattern(self, message: Any) -> None:
        decision = decision_in(message, self.link.settings)
        is_repeat = decision.pattern > 0 and decision.pattern == self._pattern
        if decision.band is None or is_repeat:
            return
        self._pattern = decision.pattern
        weights = downlink_weights(self._calibration[:, None] * decision.band, decision, self._kind)
        meta = {"frame": decision.frame, "pattern": decision.pattern, "precoder": self._kind}
        named = of_band("weights", weights)
        carrier = named.pop("weights")
        self.publish("weights", Pair(meta | named | {"delay": time.monotonic() - decision.arrived}, carrier))
        self._next = meta | {"answers": decision.answers, "coefficients": decision.coefficients}
        self._next_weights = weights

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        if (len(inputs), len(outputs)) != (self.link.users, self.link.antennas):
            raise RisceError(f"connect all {self.link.users} inputs and {self.link.antennas} outputs, or none")
        if self._next:
            self.tag(0, PRECODER_TAG, to_pmt(self._next | of_band("weights", self._next_weights)))
            self._weights = self._next_weights.astype(np.complex64)
            self._symbols = 0
            self._next = None
        if self._weights is None:
            self._wait_for_weights()
            return 0
        count = min(len(outputs[0]), *map(len, inputs))
        write_rows(outputs, on_subcarriers(self._weights, stacked(inputs, count), self._symbols))
        self._symbols += count
        self.consume_each(count)
        return count

    def _wait_for_weights(self) -> None:
        if time.monotonic() > self._give_up_at:
            raise RisceError(
                "the patterns ended before any frame was good, so no symbol was sent; "
                "see the link monitor for why frames were dropped"
            )
        time.sleep(NAP_SECONDS)
