"""The Downlink Radio block."""

import time
from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from risce._arrays import Array
from risce._errors import RisceError
from risce.beamforming.amplitude import to_full_scale
from risce.blocks.base import NAP_SECONDS, checked_link
from risce.blocks.burst_sender import BurstSender
from risce.blocks.open_radio import has_output, open_radio
from risce.blocks.pmts import from_pmt
from risce.blocks.precoder import precoder
from risce.blocks.radio_sender import RadioSender, limit
from risce.files.calibration import read_calibration
from risce.link import Link
from risce.radios.testbed import testbed_of
from risce.settings.radio import AT_START


class downlink_radio(RadioSender):
    """The base station's transmitter: M symbol streams in, with a full scale of 1.

    For each message on `pause` it precodes `radio.downlink_samples` symbols and sends them as a timed burst.
    With the virtual radio, what the users receive leaves the `downlink` port.

    calibration: as for `precoder`. Left out: the file that `radio.calibration` names.
    sink: the radio's sink block, if it is open already.
    """

    def __init__(
        self, link: Link, precoder: str | None = None, calibration: ArrayLike | None = None, sink: Any = None
    ) -> None:
        calibration = downlink_calibration(link, calibration)
        if link.combs:
            raise RisceError("this block sends on one carrier; set training.tones to 1, or use modem_radio")
        bursts = _Bursts(link, precoder, calibration)
        super().__init__("risce downlink radio", bursts, sink or open_radio(link, "downlink"))
        self._bursts = bursts
        self.expose_input("pause", bursts)
        # The port stays silent unless the radio knows what the users receive.
        self.expose_output("downlink", self.sink if has_output(self.sink, "downlink") else bursts)

    def set_precoder(self, precoder: str) -> None:
        self._bursts.set_kind(precoder)


def downlink_calibration(link: Link, given: ArrayLike | None) -> ArrayLike | None:
    """`given`, or else that of the link's file. A link that cannot have a downlink is refused."""
    radio = testbed_of(checked_link(link)).radio
    if not radio.downlink_samples:
        raise RisceError("frames leave no time for a downlink; set radio.downlink_samples")
    if given is not None or not radio.calibration:
        return given
    if radio.calibration == AT_START:
        raise RisceError('only `gr-risce run` can do radio.calibration = "start"; name a file from `calibrate`')
    return read_calibration(radio.calibration, link)


class _Bursts(precoder, BurstSender):
    """A precoder that sends one timed burst for each pause, with the weights for the pattern held during it."""

    def __init__(self, link: Link, kind: str | None, calibration: ArrayLike | None) -> None:
        super().__init__(link, kind, calibration)
        self._unsent = 0
        self.add_output("downlink")

    def on_resume(self) -> None:
        self._unsent = 0

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        if not self._unsent and self._pauses:
            self._begin(self._pauses.popleft())
        if not self._unsent:
            time.sleep(NAP_SECONDS)
            return 0
        count = super().process(inputs, [output[: self._unsent] for output in outputs])
        limit(self.link, outputs, count)
        self._unsent -= count
        return count

    def _begin(self, pause: Any) -> None:
        meta, _ = from_pmt(pause)
        if "channel" not in meta:
            return  # No estimate has been good yet.
        if "time" not in meta:
            raise RisceError("this pause has no time; connect the `pause` port of the block behind the radio source")
        self.on_pattern(pause)
        self._next_weights = to_full_scale(self._next_weights[0])[None]
        self._unsent = testbed_of(self.link).radio.downlink_samples
        self.tag_burst(self._unsent, meta)
