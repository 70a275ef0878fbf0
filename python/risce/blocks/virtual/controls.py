"""The methods and the `command` port that gr-uhd's source and sink share, on the virtual USRP."""

from typing import Any

import pmt

from risce._errors import RisceError
from risce.blocks.base import Block
from risce.blocks.failures import guarded
from risce.blocks.virtual.values import Range, Sensor, TimeSpec
from risce.link import Link
from risce.network.pmt_wire import Pair, Unsigned
from risce.radios.virtual_usrp import Usrp

_RATES = Range(125e3, 56e6)
_FREQUENCIES = Range(70e6, 6e9)
_TRANSMIT_GAINS = Range(0.0, 89.75)
_RECEIVE_GAINS = Range(0.0, 76.0)


class VirtualControls(Block):
    """Ranges and names are a B2xx's. As there, a value out of range is changed to the nearest without a word."""

    def __init__(self, name: str, link: Link, usrp: Usrp, inputs: Any, outputs: Any, is_base_station: bool) -> None:
        super().__init__(name, link, inputs, outputs)
        self.usrp = usrp
        self._transmits = bool(inputs)
        self._is_base_station = is_base_station
        self._rate = 1e6
        self._clock_source = "internal"
        self._command_time: float | None = None
        self._frequencies: list[float | None] = [None] * len(inputs or outputs)
        self.add_input("command", self.on_command)
        self.add_output("async_msgs")

    @guarded
    def on_command(self, message: Any) -> None:
        """Reads with the same calls as gr-uhd, so that the same types kill it."""

        def entry(dictionary: Any, key: str) -> Any:
            return pmt.dict_ref(dictionary, pmt.intern(key), pmt.PMT_NIL)

        if not pmt.is_dict(message):
            return
        if pmt.dict_has_key(message, pmt.intern("mboard")) and pmt.to_long(entry(message, "mboard")):
            raise RisceError("the virtual radio has only motherboard 0")
        if pmt.dict_has_key(message, pmt.intern("time")):
            time = entry(message, "time")
            if pmt.is_null(time):
                self._command_time = None
            else:
                self._command_time = pmt.to_uint64(pmt.car(time)) + pmt.to_double(pmt.cdr(time))
        gpio = entry(message, "gpio")
        if pmt.is_dict(gpio) and not any(pmt.is_null(entry(gpio, key)) for key in ("bank", "attr", "value", "mask")):
            bank, attribute = (pmt.symbol_to_string(entry(gpio, key)) for key in ("bank", "attr"))
            value, mask = (int(pmt.to_double(entry(gpio, key))) for key in ("value", "mask"))
            self._write_gpio(bank, attribute, value, mask)

    def _write_gpio(self, bank: str, attribute: str, value: int, mask: int) -> None:
        with self.usrp.changed:
            self.usrp.write_gpio(bank, attribute, value, mask, self._command_time)

    def set_gpio_attr(self, bank: str, attr: str, value: int, mask: int, mboard: int = 0) -> None:
        """With no stream to move the clock, the commands that still wait would never be done."""
        with self.usrp.changed:
            if not self.usrp.is_receiving:
                self.usrp.finish_commands()
        self._write_gpio(bank, attr, value, mask)

    def on_start(self) -> None:
        if None in self._frequencies or self._rate != self.usrp.sample_rate:
            raise RisceError("the virtual radio was started without its frequency or the link's sample rate")

    def get_num_mboards(self) -> int:
        return 1

    def set_clock_source(self, source: str, mboard: int = 0) -> None:
        self._clock_source = source

    def set_time_source(self, source: str, mboard: int = 0) -> None:
        """Its one motherboard needs no pulse to agree with itself."""

    def get_mboard_sensor_names(self, mboard: int = 0) -> list[str]:
        return ["ref_locked"]

    def get_mboard_sensor(self, name: str, mboard: int = 0) -> Any:
        return Sensor(self._clock_source != "internal" and self.usrp.options["reference"] == "present")

    def get_sensor_names(self, chan: int = 0) -> list[str]:
        return ["lo_locked"]

    def get_sensor(self, name: str, chan: int = 0) -> Any:
        return Sensor(self._frequencies[chan] is not None)

    def set_samp_rate(self, rate: float) -> None:
        self._rate = _RATES.clip(rate)

    def get_samp_rate(self) -> float:
        return self._rate

    def get_antennas(self, chan: int = 0) -> list[str]:
        return ["TX/RX"] if self._transmits else ["TX/RX", "RX2"]

    def set_antenna(self, ant: str, chan: int = 0) -> None:
        if ant not in self.get_antennas(chan):
            raise RuntimeError(f"ValueError: Invalid antenna option: {ant}")

    def get_gain_range(self, chan: int = 0) -> Any:
        return _TRANSMIT_GAINS if self._transmits else _RECEIVE_GAINS

    def set_gain(self, gain: float, chan: int = 0) -> None:
        """Levels come from the link's [simulation] table."""

    def set_center_freq(self, freq: float, chan: int = 0) -> None:
        usrp = self.usrp
        self._frequencies[chan] = _FREQUENCIES.clip(freq)
        if self._is_base_station:
            with usrp.changed:
                is_timed = self._command_time is not None and self._command_time > usrp.seconds
                usrp.tune(self._transmits, chan, is_timed and usrp.options["phases"] == "repeatable")

    def get_center_freq(self, chan: int = 0) -> float:
        return self._frequencies[chan] or 0.0

    def get_time_now(self, mboard: int = 0) -> Any:
        with self.usrp.changed:
            return TimeSpec(self.usrp.seconds)

    def set_time_now(self, time_spec: Any, mboard: int = 0) -> None:
        with self.usrp.changed:
            self.usrp.epoch += time_spec.get_real_secs() - self.usrp.seconds

    def set_time_unknown_pps(self, time_spec: Any) -> None:
        if self.usrp.options["reference"] == "missing":
            raise RuntimeError("RuntimeError: Board 0 may not be getting a PPS signal!")
        self.set_time_now(time_spec)

    def set_command_time(self, time_spec: Any, mboard: int = 0) -> None:
        self._command_time = time_spec.get_real_secs()

    def clear_command_time(self, mboard: int = 0) -> None:
        self._command_time = None


def async_event(code: str) -> Pair:
    """A transmitter's report, as gr-uhd sends it from `async_msgs`."""
    return Pair("uhd_async_msg", {"event_code": Pair(code, None), "channel": Unsigned(0)})
