"""HackRF, LimeSDR, bladeRF, RTL-SDR and Pluto, through gr-soapy."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from risce._errors import RisceError
from risce.link import Link
from risce.radios.base import Capabilities, Radio, quoted
from risce.radios.setup import GAIN_KEYS, Setup, radio_settings
from risce.radios.soapy_devices import check_part, named_device
from risce.radios.soapy_source import SoapySource
from risce.settings.radio import RadioSettings

# Drivers round the rate to whole hertz. This is still less than their crystals are out by.
_RATE_TOLERANCE = 1e-5
# Above these tuners' steps, and far below the offset that their crystals give.
_FREQUENCY_TOLERANCE_HZ = 1000.0
# The default names a USRP's port, so on a radio without one it stands for the radio's own choice.
_DEFAULT_TX_ANTENNA = RadioSettings().tx_antenna


class SoapyRadio(Radio):
    """A device that streams without time stamps or timed commands."""

    def __init__(self, link: Link, args: str) -> None:
        super().__init__(link, args)
        self._device = named_device(args)
        self._model = self._device.model

    @property
    def capabilities(self) -> Capabilities:
        model = self._model
        if model.channels is None:
            return Capabilities(has_clock=False, timed_commands=0)
        receiving = range(model.channels + 1)
        sending = receiving if model.transmits else [0]
        pairs = {(rx, tx) for rx in receiving for tx in sending if model.is_full_duplex or not (rx and tx)}
        return Capabilities(has_clock=False, timed_commands=0, channel_counts=frozenset(pairs))

    def check(self, setup: Setup) -> None:
        check_part(self._device, setup, radio_settings(self.link))

    def open(self, setup: Setup) -> Any:
        count = len(setup.channels)
        with self._explained():
            device = self._construct(setup.receives, count)
            self._set_clock(device, setup.clock_source)
            for channel in range(count):
                self._set_rate(device, channel)
            # A bladeRF's range of gains depends on its frequency.
            self.tune(device, setup)
            for channel in range(count):
                self._set_antenna(device, channel, setup)
                self._set_gain(device, channel, setup)
        return SoapySource(device, count) if setup.receives else device

    def tune(self, block: Any, setup: Setup) -> None:
        device = block.device if isinstance(block, SoapySource) else block
        with self._explained():
            for channel in range(len(setup.channels)):
                self._check_range("radio.frequency", setup.frequency, device.get_frequency_range(channel), "Hz")
                device.set_frequency(channel, setup.frequency)
                actual = device.get_frequency(channel)
                if abs(actual - setup.frequency) > _FREQUENCY_TOLERANCE_HZ:
                    raise RisceError(
                        f"the radio cannot tune to {setup.frequency:g} Hz, only to {actual:g}; check radio.frequency"
                    )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except RisceError:
            raise
        except (RuntimeError, ValueError, LookupError) as error:
            cause = quoted(error)
            remedy = "check its cable and [radio], and that no other program has it open"
            if "make() no match" in cause:
                remedy = f"install SoapySDR's module for the driver {self._device.driver}"
            raise RisceError(f"SoapySDR could not set up {self.args!r} ({cause}); {remedy}") from None

    def _construct(self, is_source: bool, count: int) -> Any:
        try:
            from gnuradio import soapy
        except ImportError as error:
            raise RisceError(f"{self.args!r} needs gr-soapy ({error}); install a GNU Radio that has it") from None
        make = soapy.source if is_source else soapy.sink
        if self._model.stream_args:
            with suppress(ValueError):  # A release of the driver that lacks them is only slower.
                return make(self.args, "fc32", count, "", self._model.stream_args, [""], [""])
        return make(self.args, "fc32", count, "", "", [""], [""])

    def _set_clock(self, device: Any, source: str) -> None:
        if source in device.list_clock_sources():
            device.set_clock_source(source)
        elif source != "internal":
            raise RisceError(
                f"the {self._model.title}'s driver cannot select the {source} reference; set radio.clock_source "
                'or user_clock_source to "internal". A HackRF follows a clock at its CLKIN by itself'
            )

    def _set_rate(self, device: Any, channel: int) -> None:
        rate = self.link.sample_rate
        self._check_range("sample_rate", rate, device.get_sample_rate_range(channel), "samples a second")
        device.set_sample_rate(channel, rate)
        actual = device.get_sample_rate(channel)
        if abs(actual / rate - 1) > _RATE_TOLERANCE:
            raise RisceError(f"the radio cannot sample at {rate:.10g}; set sample_rate = {actual:.10g} on every host")

    def _set_antenna(self, device: Any, channel: int, setup: Setup) -> None:
        is_source = setup.receives
        key = "rx_antenna" if is_source else "tx_antenna"
        ports = list(device.list_antennas(channel))
        choice = f"set radio.{key} to one of {', '.join(port for port in ports if port != 'NONE')}"
        is_left_open = setup.antenna is None or (not is_source and setup.antenna == _DEFAULT_TX_ANTENNA)
        if setup.antenna in ports:
            device.set_antenna(channel, setup.antenna)
        elif not is_left_open:
            raise RisceError(f"the {self._model.title} has no port {setup.antenna!r}; {choice}")
        elif device.get_antenna(channel) == "NONE":
            raise RisceError(f"the {self._model.title} has no port selected; {choice}")

    def _set_gain(self, device: Any, channel: int, setup: Setup) -> None:
        # Automatic gain would undo the very changes that the surface makes.
        if setup.receives and device.has_gain_mode(channel):
            device.set_gain_mode(channel, False)
        if setup.gain is not None:
            # gr-soapy would only log a gain that is out of range, and go on with the one before.
            self._check_range(f"radio.{GAIN_KEYS[setup.kind]}", setup.gain, [device.get_gain_range(channel)], "dB")
            device.set_gain(channel, setup.gain)

    def _check_range(self, key: str, value: float, ranges: Sequence[Any], unit: str) -> None:
        spans = [(span.minimum(), span.maximum()) for span in ranges]
        if spans and not any(low <= value <= high for low, high in spans):
            listed = ", ".join(f"{low:.10g}" if low == high else f"{low:.10g} to {high:.10g}" for low, high in spans)
            raise RisceError(f"the {self._model.title} takes {listed} {unit}, not {value:.10g}; change {key}")
