"""The `usrp-gpio` driver's two wirings: what a radio's pins must do during one frame."""

import math
from abc import ABC, abstractmethod

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce._words import counted
from risce.link import Link
from risce.model.states import nearest_state
from risce.settings.radio import RadioSettings
from risce.surfaces.wiring import Wiring
from risce.waveform.layout import Slot

DRIVER = "usrp-gpio"


def gpio_bank(link: Link) -> str | None:
    """The bank that the link's surface hangs on; None if it has another driver."""
    name, _, bank = (link.settings.surface.driver or "").partition(":")
    if name.strip().lower() != DRIVER:
        return None
    if not bank.strip():
        raise RisceError(f'{DRIVER} needs its bank; write it like driver = "{DRIVER}:FP0"')
    return bank.strip().upper()


def has_stepped_surface(link: Link) -> bool:
    """Whether the host sets the surface slot by slot. Any other hangs on the radio's pins, or runs by itself."""
    return bool(link.settings.surface.driver) and not gpio_bank(link)


class Pins(ABC):
    """One way to wire a surface to a radio's GPIO bank."""

    commands_per_slot: int
    mask: int
    steers = True
    """Whether the hold slots can carry any pattern."""

    def __init__(self, link: Link, radio: RadioSettings) -> None:
        self._wiring = Wiring(link.settings.surface)
        self._layout = link.layouts[0]
        assert link.states is not None
        self._states: Array = link.states
        self._bits = link.settings.surface.state_bits
        self._slots = len(self._layout.kinds)
        if radio.downlink_samples:
            self._slots += 1

    @abstractmethod
    def commands(self, hold: Array) -> list[tuple[int, int]]:
        """Each command's sample, counted from the frame's first, and the pins' levels from then on.

        With a downlink, one more slot follows the frame, and holds the pattern again.
        """

    def words_to_hold(self, hold: Array) -> list[int]:
        """The pins' levels, one after the other, that leave the surface showing `hold` whatever it showed before."""
        first_hold = int(self._layout.slots(Slot.HOLD)[0])
        commands = self.commands(hold)[: (first_hold + 1) * self.commands_per_slot]
        return [word for _, word in commands]

    def _in_bits(self, states: Array) -> Array:
        """Each element's state, top bit first."""
        shifts = np.arange(self._bits)[::-1]
        bits = (states[..., None].astype(np.int64) >> shifts) & 1
        return bits.reshape(*states.shape[:-1], -1)


class DirectPins(Pins):
    """One pin for each bit of each controlled element."""

    commands_per_slot = 1

    def __init__(self, link: Link, radio: RadioSettings) -> None:
        super().__init__(link, radio)
        if len(radio.gpio_pins) != link.elements * self._bits:
            raise RisceError(
                f"radio.gpio_pins lists {counted(len(radio.gpio_pins), 'pin')}, "
                f"but {link.elements} controlled elements need "
                f"{link.elements * self._bits}; list that many, group elements, or clock a table with radio.gpio_clock"
            )
        self._weights = 1 << np.array(radio.gpio_pins, np.int64)
        self.mask = int(self._weights.sum())

    def commands(self, hold: Array) -> list[tuple[int, int]]:
        patterns = np.vstack([self._layout.holding(hold), hold])[: self._slots]
        words = self._in_bits(nearest_state(patterns, self._states)) @ self._weights
        return [(slot * self._layout.slot_length, word) for slot, word in enumerate(words.tolist())]

    def words_to_hold(self, hold: Array) -> list[int]:
        return super().words_to_hold(hold)[-1:]


class ClockedTable(Pins):
    """A controller holds one row for each slot. The clock's rising edge steps it, or with reset high rewinds it.

    On the edges before the hold slots, the data pins shift the pattern for those into the controller's register.
    """

    commands_per_slot = 2

    def __init__(self, link: Link, radio: RadioSettings) -> None:
        super().__init__(link, radio)
        assert radio.gpio_clock is not None and radio.gpio_reset is not None
        self._clock = 1 << radio.gpio_clock
        self._reset = 1 << radio.gpio_reset
        self._data = 1 << np.array(radio.gpio_data, np.int64)
        self.steers = bool(radio.gpio_data)
        self.mask = self._clock | self._reset | int(self._data.sum())
        self._first_hold = int(self._layout.slots(Slot.HOLD)[0])
        size = link.settings.surface.rows * link.settings.surface.columns * self._bits
        if 0 < len(self._data) * self._first_hold < size:
            raise RisceError(
                f"{self._first_hold} slots come before the hold slots, too few to shift in a pattern of {size} bits; "
                f"list {math.ceil(size / self._first_hold)} pins in radio.gpio_data"
            )
        if radio.downlink_samples and not self.steers:
            raise RisceError("a downlink needs the optimised pattern on the surface; wire and list radio.gpio_data")

    def commands(self, hold: Array) -> list[tuple[int, int]]:
        words = np.zeros(self._slots, np.int64)
        if self.steers:
            bits = self._in_bits(self._wiring.to_device(hold))
            padded = np.pad(bits, (self._first_hold * len(self._data) - len(bits), 0))
            words[: self._first_hold] = padded.reshape(self._first_hold, -1) @ self._data
        words[0] |= self._reset
        length = self._layout.slot_length
        commands = []
        for slot, word in enumerate(words.tolist()):
            rising_edge = slot * length
            # Data and reset change with the falling edge, half a slot before they are read.
            commands.append((rising_edge - length // 2, word))
            commands.append((rising_edge, word | self._clock))
        return commands


def gpio_wiring(link: Link, radio: RadioSettings, most_waiting: int | None = None) -> Pins:
    """The link's wiring, if the radio's queue can hold its slot rate. `most_waiting` is the radio's own limit."""
    if not radio.gpio_pins and radio.gpio_clock is None:
        raise RisceError(f"{DRIVER} needs its pins; give gpio_pins, or gpio_clock and gpio_reset, under [radio]")
    pins = DirectPins(link, radio) if radio.gpio_pins else ClockedTable(link, radio)
    # The commands that wait in the queue must last until the host has seen the first one's samples and sent another.
    slots_ahead = look_ahead(radio, most_waiting) / pins.commands_per_slot
    length = link.layouts[0].slot_length
    shortest = math.ceil(round(radio.latency * link.sample_rate / slots_ahead, 6))
    if length < shortest and look_ahead(radio, most_waiting) < look_ahead(radio):
        raise RisceError(
            f"the link needs {link.sample_rate / length:.0f} slots a second, but this radio lets only {most_waiting} "
            f"commands wait, which with a radio.latency of {1e3 * radio.latency:g} ms gives "
            f"{slots_ahead / radio.latency:.0f}; raise training.pilot_length + training.guard from {length} to "
            f"{shortest}, or lower sample_rate"
        )
    if length < shortest:
        raise RisceError(
            f"the link needs {link.sample_rate / length:.0f} slots a second, but a queue of {radio.command_queue} "
            f"commands that is refilled within {1e3 * radio.latency:g} ms holds {slots_ahead / radio.latency:.0f}; "
            f"raise training.pilot_length + training.guard from {length} to {shortest}, lower sample_rate, "
            "or set radio.command_queue and radio.latency to what your radio and host can do"
        )
    return pins


def look_ahead(radio: RadioSettings, most_waiting: int | None = None) -> int:
    """The commands that may wait. One place stays free for UHD, which restarts the stream after an overflow."""
    allowed = radio.command_queue - 1
    return allowed if most_waiting is None else min(allowed, most_waiting)
