"""The GPIO Surface block."""

import time
from collections.abc import Sequence
from typing import Any

from risce._arrays import Array
from risce._errors import RisceError
from risce.blocks.base import SAMPLE_BUFFER, checked_link, sample_ports, write_rows
from risce.blocks.failures import guarded
from risce.blocks.pmts import FRAME_TAG, GAP_TAG, decision_in, to_pmt
from risce.blocks.radio_input import RadioInput
from risce.link import Link
from risce.network.pmt_wire import Pair, Unsigned
from risce.radios.backlog import Backlog
from risce.radios.setup import radio_settings
from risce.radios.usrp_setup import explained
from risce.surfaces.gpio import gpio_bank
from risce.surfaces.timetable import Piece, Timetable
from risce.sync.clock import UNKNOWN_GAP

# While this block waits for room it sends no commands, so its buffer outlasts a slow estimate.
_BUFFER_SECONDS = 0.5
_LARGEST_BUFFER = 16 * SAMPLE_BUFFER


class gpio_surface(RadioInput):
    """Switches the surface from a USRP's pins. Connect `command` to the source that feeds it.

    The K streams come out as frames end to end, each under a `risce_frame` tag, with the newest `pattern`
    message in its hold slots. A `risce_gap` tag marks lost samples, and a frame whose commands were late.
    """

    def __init__(self, link: Link) -> None:
        self._bank = checked_bank(checked_link(link))
        self._timetable = Timetable(link, radio_settings(link))
        super().__init__("risce GPIO surface", link, sample_ports(link.antennas))
        self._backlog = Backlog(link.sample_rate)
        self._passed = 0  # in samples of frames, lost ones included
        self._last_slot = link.frame_length - link.layouts[0].slot_length
        self.add_input("pattern", self.on_pattern)
        self.add_output("command")
        self.buffer_at_least(min(max(round(_BUFFER_SECONDS * link.sample_rate), SAMPLE_BUFFER), _LARGEST_BUFFER))

    @guarded
    def on_pattern(self, message: Any) -> None:
        self._timetable.offer(decision_in(message, self.link.settings))

    def on_start(self) -> None:
        if not self.is_connected("command"):
            raise RisceError("connect its command port to the radio source's")
        if self._testbed.source is not None:
            able = self._testbed.base_station.capabilities
            self._timetable.keep_within(able.timed_commands, able.longest_lead * self.link.sample_rate)
        self.publish("command", {"time": None})
        for attribute, value in (("CTRL", 0), ("DDR", self._timetable.pins.mask), ("OUT", 0)):
            self.publish("command", self._write(attribute, value))

    def hold_best(self, source: Any) -> None:
        """Leave the surface on the newest pattern. Call it once the flowgraph has stopped, with the radio's source."""
        best = self._timetable.best
        if best is None:
            return
        pins = self._timetable.pins
        # A table's controller has only ever been asked to keep up with the slots.
        seconds_each = self.link.layouts[0].slot_length / self.link.sample_rate / pins.commands_per_slot
        with explained(self._testbed.radio.args or ""):
            source.clear_command_time(0)
            # These writes would otherwise queue behind the run's last commands, and then follow them in a rush.
            time.sleep(self._timetable.lead / self.link.sample_rate)
            for word in pins.words_to_hold(best.coefficients):
                source.set_gpio_attr(self._bank, "OUT", word, pins.mask, 0)
                time.sleep(seconds_each)

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        count = min(len(outputs[0]), *map(len, inputs))
        made = 0
        runs = [(start, end, self._clock.position) for start, end in self.unbroken_runs(count)]
        if not self._clock.is_stamped:
            raise RisceError("its samples carry no rx_time tag; feed it straight from the radio source")
        # Commands go first: they are urgent, and they decide which frames count.
        self._send_commands()
        for start, end, position in runs:
            for piece in self._timetable.pieces(position, end - start):
                self._tag(piece, made)
                write_rows(outputs, [samples[start + piece.skip :][: piece.length] for samples in inputs], made)
                made += piece.length
        self.consume_each(count)
        return made

    def _write(self, attribute: str, value: int) -> dict[str, Any]:
        gpio = {"bank": self._bank, "attr": attribute, "value": float(value), "mask": float(self._timetable.pins.mask)}
        return {"mboard": 0, "gpio": gpio}

    def _send_commands(self) -> None:
        newest = self._backlog.newest(self._clock.position, self._testbed.host_seconds())
        commands = self._timetable.due(self._clock.position, newest)
        for position, word in commands:
            seconds, fraction = self._clock.time_at(position)
            self.publish("command", self._write("OUT", word) | {"time": Pair(Unsigned(seconds), fraction)})
        if commands:
            # The time would otherwise stay in force for whatever else the radio is asked.
            self.publish("command", {"mboard": 0, "time": None})
        self._testbed.counters["late_commands"] = self._timetable.late
        for position, held in self._timetable.pauses(newest):
            self.announce_pause(position, held)

    def _tag(self, piece: Piece, at: int) -> None:
        first = piece.frame * self.link.frame_length + piece.offset
        held = self._timetable.held(piece.frame)
        lost = first - self._passed
        self._passed = first + piece.length
        if lost:
            self.tag(at, GAP_TAG, to_pmt(lost))
        if piece.offset == 0:
            self.tag(at, FRAME_TAG, self.frame_tag(piece.frame, held or self._timetable.reference))
        # By its last slot, each of a frame's commands has been either sent or given up.
        last_slot = self._last_slot - piece.offset
        if held is None and 0 <= last_slot < piece.length:
            self.tag(at + last_slot, GAP_TAG, to_pmt(UNKNOWN_GAP))


def checked_bank(link: Link) -> str:
    bank = gpio_bank(link)
    if bank is None:
        raise RisceError('this block needs driver = "usrp-gpio:BANK" under [surface]')
    return bank
