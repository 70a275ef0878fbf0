"""When each timed GPIO command goes to the radio, and which frames can be trusted afterwards.

All times are positions on the radio's clock, in samples.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from risce.link import Link
from risce.model.decision import Decision
from risce.model.states import nearest_state
from risce.settings.radio import RadioSettings
from risce.surfaces.gpio import gpio_wiring, look_ahead

LEAD_IN_SECONDS = 0.25
"""A transmitter that starts with the receiver is on the air by then."""
BURST_NOTICE_SECONDS = 0.2
"""A downlink burst is announced this long before it is due, so that it reaches the transmitter in time."""
# Commands go out at most this many latencies early, since whatever else is sent to the radio waits behind them.
_MOST_LATENCIES_AHEAD = 4


@dataclass
class _Frame:
    """A frame whose commands have been listed: its pattern, and whether `pauses` has given its pause yet."""

    held: Decision
    is_announced: bool = False


class _Sent(NamedTuple):
    """A command in the radio's queue: when it acts, for which frame, and when the host sent it."""

    position: int
    frame: int
    sent_at: int


class Piece(NamedTuple):
    """Samples of one frame."""

    skip: int  # how far into the offered samples it begins
    length: int
    frame: int
    offset: int  # how far into the frame it begins


class Timetable:
    """Frames follow each other on a fixed grid. One whose command would be late is given up."""

    def __init__(self, link: Link, radio: RadioSettings) -> None:
        self.pins = gpio_wiring(link, radio)
        self._layout = link.layouts[0]
        self._states = link.states
        self._depth = look_ahead(radio)
        self._latency = radio.latency * link.sample_rate
        self.lead = _MOST_LATENCIES_AHEAD * self._latency
        """A command goes out at most this early."""
        self._notice = BURST_NOTICE_SECONDS * link.sample_rate
        self._origin = round(LEAD_IN_SECONDS * link.sample_rate + self._latency)
        self._period = self._layout.samples
        if radio.downlink_samples:
            # Whole pilots, so that the users' tones run on unbroken once this is cut out.
            pause = max(radio.downlink_samples + 2 * self._layout.guard, self._layout.slot_length)
            self._period += math.ceil(pause / self._layout.pilot_length) * self._layout.pilot_length
        self.reference = Decision(self._layout.reference)
        self._newest = self.reference
        self._frames: dict[int, _Frame] = {}
        self._listed_frame = -1
        self._unsent: deque[tuple[int, int]] = deque()
        self._queued: deque[_Sent] = deque()
        self._last_look = math.inf
        self.late = 0

    def keep_within(self, most_waiting: int, longest_lead: float) -> None:
        """Take on a radio's own limits: how many commands may wait, and how many samples early they may come."""
        self._depth = min(self._depth, most_waiting)
        self.lead = min(self.lead, longest_lead)

    @property
    def best(self) -> Decision | None:
        """The newest pattern that the receiver has chosen, as the surface can show it."""
        return None if self._newest is self.reference else self._newest

    def offer(self, decision: Decision) -> None:
        if self.pins.steers and self._states is not None:
            applied = self._states[nearest_state(decision.coefficients, self._states)]
            self._newest = replace(decision, coefficients=applied)

    def due(self, received: int, newest: int) -> list[tuple[int, int]]:
        """The commands to send now, with samples seen up to `received`, and waiting for the host up to `newest`."""
        # Half of the latency is for the samples' and the command's way; the other half is for the host.
        earliest = newest + self._latency / 2
        commands = []
        if newest - self._last_look > self._latency / 2:
            self._doubt(earliest)
        self._last_look = newest
        while self._queued and self._queued[0].position < received:
            self._queued.popleft()
        while len(self._queued) < self._depth:
            if not self._unsent:
                self._list_next_frame(earliest)
            position = self._unsent[0][0]
            if position < earliest:
                self._give_up_frame(earliest)
            elif position > newest + self.lead:
                break
            else:
                self._queued.append(_Sent(position, self._listed_frame, newest))
                commands.append(self._unsent.popleft())
        return commands

    def _give_up_frame(self, earliest: float) -> None:
        too_late = [position for position, _ in self._unsent if position < earliest]
        self.late += len(too_late)
        self._frames.pop(self._listed_frame, None)
        self._unsent.clear()

    def _doubt(self, earliest: float) -> None:
        """The host has stalled, and the latest commands may have waited in the source's message queue meanwhile."""
        for command in self._queued:
            if command.sent_at > self._last_look - self._latency and command.position < earliest:
                self.late += 1
                self._frames.pop(command.frame, None)

    def _list_next_frame(self, earliest: float) -> None:
        """List the commands of the next frame that can still begin in time."""
        reachable = math.ceil((earliest + self._layout.slot_length / 2 - self._origin) / self._period)
        self._listed_frame = max(self._listed_frame + 1, reachable)
        start = self._origin + self._listed_frame * self._period
        self._frames[self._listed_frame] = _Frame(self._newest)
        self._unsent.extend((start + at, word) for at, word in self.pins.commands(self._newest.coefficients))

    def held(self, frame: int) -> Decision | None:
        """The pattern in a frame's hold slots; None if the frame has been given up."""
        return self._frames[frame].held if frame in self._frames else None

    def pauses(self, newest: int) -> Iterator[tuple[int, Decision]]:
        """The start and the pattern of each pause for the downlink that is near, once."""
        has_pauses = self._period > self._layout.samples
        for number, frame in self._frames.items():
            start = self._origin + number * self._period + self._layout.samples + self._layout.guard
            if has_pauses and not frame.is_announced and start < newest + self._notice:
                frame.is_announced = True
                yield start, frame.held

    def pieces(self, position: int, count: int) -> Iterator[Piece]:
        """The parts of `count` samples from `position` on that lie within frames."""
        at = max(position, self._origin)
        end = position + count
        first_frame = (at - self._origin) // self._period
        for past in [number for number in self._frames if number < first_frame]:
            del self._frames[past]
        while at < end:
            frame, offset = divmod(at - self._origin, self._period)
            if offset < self._layout.samples:
                length = min(self._layout.samples - offset, end - at)
                yield Piece(at - position, length, frame, offset)
            at += self._period - offset
