"""USRPs, through gr-uhd."""

import time
from typing import Any

from gnuradio import uhd
from risce.link import Link
from risce.radios.base import BURST_TAG, Capabilities, Radio
from risce.radios.interrupts import fatal_interrupts
from risce.radios.setup import Setup, radio_settings
from risce.radios.usrp_models import UNOPENED, b2xx_master_clock, capabilities_of, is_b2xx, is_x4xx
from risce.radios.usrp_pins import hand_pins_to_radio
from risce.radios.usrp_setup import configure, explained, tune
from risce.surfaces.gpio import gpio_bank, gpio_wiring

# gr-uhd starts a stream 0.1 s ahead. After twice that, the last packet of a stopped one has arrived.
_DRAIN_SECONDS = 0.2
# A B210's first two-channel stream makes it set its time again at the next pulse, with no tag (b200_impl.cpp).
_NEXT_PULSE_SECONDS = 1.1


class UhdRadio(Radio):
    """A USRP, or several that act as one. It learns its model when its first block is opened."""

    def __init__(self, link: Link, args: str) -> None:
        super().__init__(link, args)
        self._settings = radio_settings(link)
        self._model = ""
        self._capabilities = UNOPENED

    @property
    def capabilities(self) -> Capabilities:
        return self._capabilities

    def open(self, setup: Setup) -> Any:
        with fatal_interrupts(), explained(self.args):
            block = self._construct(setup)
            self._model = block.get_usrp_info(0)["mboard_id"]
            self._capabilities = capabilities_of(self._model, block.get_gpio_banks(0), uhd.get_version_string())
            # Left to itself a B210 halves this clock at its first two-channel stream, which doubles its time.
            if is_b2xx(self._model) and "master_clock_rate" not in self.args:
                block.set_clock_rate(b2xx_master_clock(self.link.sample_rate), 0)
            configure(block, setup, self.link.sample_rate, self._settings.time_source, uhd.time_spec_t)
        return block

    def _construct(self, setup: Setup) -> Any:
        streams = uhd.stream_args_t(cpu_format="fc32", channels=setup.channels)
        if setup.receives:
            return uhd.usrp_source(self.args, streams)
        return uhd.usrp_sink(self.args, streams, BURST_TAG if setup.kind == "downlink" else "")

    def prepare(self, block: Any, setup: Setup) -> None:
        """gr-uhd makes its streamer in the first `start`. In the scheduler's thread, an error there freezes all."""
        with fatal_interrupts(), explained(self.args):
            if setup.kind == "receive" and is_x4xx(self._model) and gpio_bank(self.link):
                hand_pins_to_radio(block, gpio_wiring(self.link, self._settings).mask)
            block.start()
            block.stop()
        if is_b2xx(self._model) and len(setup.channels) > 1 and self._settings.time_source != "internal":
            time.sleep(_NEXT_PULSE_SECONDS)
        if setup.receives:
            self.drain(block)

    def drain(self, source: Any) -> None:
        """gr-uhd's `stop` does not wait for packets on their way, and one would stamp the next stream with its time."""
        time.sleep(_DRAIN_SECONDS)
        with fatal_interrupts(), explained(self.args):
            source.stop()

    def tune(self, block: Any, setup: Setup) -> None:
        tune(block, setup, uhd.time_spec_t)
