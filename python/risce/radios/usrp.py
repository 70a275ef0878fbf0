"""USRPs, through gr-uhd."""

from typing import Any

from gnuradio import uhd
from risce.radios.base import BURST_TAG, Capabilities, Radio
from risce.radios.setup import Setup, radio_settings
from risce.radios.usrp_setup import configure, explained, tune


class UhdRadio(Radio):
    """A USRP, or several that act as one."""

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(has_clock=True, timed_commands=16, gpio_banks=("FP0",))

    def open(self, setup: Setup) -> Any:
        streams = uhd.stream_args_t(cpu_format="fc32", channels=setup.channels)
        with explained(setup):
            if setup.kind == "receive":
                block = uhd.usrp_source(self.args, streams)
            else:
                block = uhd.usrp_sink(self.args, streams, BURST_TAG if setup.kind == "downlink" else "")
        configure(block, setup, self.link.sample_rate, radio_settings(self.link).time_source, uhd.time_spec_t)
        return block

    def tune(self, block: Any, setup: Setup) -> None:
        tune(block, setup, uhd.time_spec_t)
