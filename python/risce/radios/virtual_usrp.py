"""The inside of the virtual USRP: its clock, command queue, pins, buffers and overflows.

The clock is a count of samples. It moves only when the host takes samples or blocks on a full queue, so a
busy computer slows the radio down instead of making it fail. Hold `changed` for every call.
"""

import threading
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError, choose
from risce.link import Link
from risce.simulation.bench import Bench
from risce.simulation.channel_model import Channels

BANK = "FP0"
QUEUE_DEPTH = 16
PACKET_SECONDS = 0.002
DELAY_SECONDS = 0.003
_BUFFER_SECONDS = 0.03
_OPTIONS = {"phases": ("repeatable", "random"), "reference": ("present", "missing")}


def is_virtual(args: str | None) -> bool:
    return (args or "").partition(",")[0].strip().lower() == "virtual"


def virtual_options(args: str) -> dict[str, str]:
    """The options in "virtual,NAME=VALUE,...", with defaults."""
    options = {name: values[0] for name, values in _OPTIONS.items()}
    for part in filter(str.strip, args.split(",")[1:]):
        name, _, value = part.partition("=")
        name = choose("option of the virtual radio", name, _OPTIONS)
        options[name] = choose(f"value of {name}", value, _OPTIONS[name])
    return options


class Packet(NamedTuple):
    position: int
    samples: Array
    truth: Channels


@dataclass
class Burst:
    start: int
    samples: Array
    on_sent: Callable[[Array, Array], object]
    """Receives what reached the users (M, n), before their noise, and the channel at the burst's end."""
    heard: list[Array] = field(default_factory=list)


class Usrp:
    def __init__(self, link: Link, amplitude: float, args: str) -> None:
        self._link = link
        self.options = virtual_options(args)
        self.bench = Bench(link, amplitude)
        self.sample_rate = link.sample_rate
        self.changed = threading.Condition()
        self.packet, self._delay, self._capacity = (
            max(round(seconds * link.sample_rate), 1) for seconds in (PACKET_SECONDS, DELAY_SECONDS, _BUFFER_SECONDS)
        )
        self.epoch = 1234.5
        """The radio's time when its clock's count was 0."""
        self.counts: Counter[str] = Counter()
        """What really happened, which a host cannot see: late, blocked, clipped."""
        self.on_pins: Callable[[int], object] = lambda levels: None
        self.on_underflow: Callable[[], object] = lambda: None
        self.has_receiver = self.is_receiving = False
        self._registers = {"CTRL": 0xFFFFFFFF, "DDR": 0, "OUT": 0}
        self._commands: deque[tuple[int, str, int, int]] = deque()
        self._packets: deque[Packet] = deque()
        self._bursts: deque[Burst] = deque()
        self.driven_users: Sequence[int] = ()
        """Those that a flowgraph sends for. The others send their pilots by themselves."""
        self.is_sending = False
        self._waiting = np.zeros((0, 0), np.complex64)
        self._accidents = np.random.default_rng([link.settings.simulation.seed, 3])
        self._lost = self._next_loss(0)

    @property
    def seconds(self) -> float:
        return self.time_at(self.bench.now)

    def time_at(self, position: int) -> float:
        return self.epoch + position / self.sample_rate

    def position_at(self, seconds: float) -> int:
        return round((seconds - self.epoch) * self.sample_rate)

    def write_gpio(self, bank: str, attribute: str, value: int, mask: int, seconds: float | None) -> None:
        """Queue a write. Commands run in order, a late one at once, and a full queue holds up the host."""
        if bank != BANK or attribute not in self._registers:
            raise RisceError(f"the virtual radio has no GPIO register {bank}/{attribute}; its bank is {BANK}")
        if len(self._commands) >= QUEUE_DEPTH:
            self.counts["blocked"] += 1
            self.advance(self._commands[0][0] - self.bench.now)
        position = self.bench.now if seconds is None else self.position_at(seconds)
        self.counts["late"] += position < self.bench.now
        self._commands.append((position, attribute, value, mask))
        self._run_commands()

    def _run_commands(self) -> None:
        registers = self._registers
        while self._commands and self._commands[0][0] <= self.bench.now:
            _, attribute, value, mask = self._commands.popleft()
            registers[attribute] = registers[attribute] & ~mask | value & mask
            self.on_pins(registers["OUT"] & registers["DDR"] & ~registers["CTRL"])

    @property
    def waiting(self) -> int:
        """The users' samples that have yet to be sent."""
        return self._waiting.shape[1]

    def send(self, samples: Array) -> None:
        """Continue the stream of `driven_users`."""
        samples = self._converted(samples)
        self._waiting = np.hstack([self._waiting, samples]) if self.waiting else samples
        self.is_sending = True

    def send_burst(self, burst: Burst) -> bool:
        """Queue a burst of the base station's, unless it is late."""
        free = self._bursts[-1].start + self._bursts[-1].samples.shape[1] if self._bursts else self.bench.now
        if burst.start >= free:
            burst.samples = self._converted(burst.samples)
            self._bursts.append(burst)
        return burst.start >= free

    def _converted(self, samples: Array) -> Array:
        parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        self.counts["clipped"] += int((np.abs(parts) > 1).sum())
        return np.clip(parts, -1, 1).view(np.complex64)

    def advance(self, count: int) -> None:
        bench = self.bench
        end = self.bench.now + count
        while (now := bench.now) < end:
            edges = [end, now + self.packet, self._lost.start, self._lost.stop]
            edges += [self._commands[0][0]] if self._commands else []
            if self._bursts:
                edges += [self._bursts[0].start, self._bursts[0].start + self._bursts[0].samples.shape[1]]
            run = min(edge for edge in edges if edge > now) - now
            truth = bench.truth
            samples = bench.propagate(self._from_users(run), self._from_base_station(run))
            has_room = not self._packets or now - self._packets[0].position < self._capacity
            if self.is_receiving and has_room and now not in self._lost:
                self._packets.append(Packet(now, samples, truth))
            if self._lost and bench.now >= self._lost.stop:
                self._lost = self._next_loss(bench.now)
            self._run_commands()
        with self.changed:
            self.changed.notify_all()

    def _next_loss(self, after: int) -> range:
        faults = self._link.settings.faults
        frame = self._link.frame_length
        first = after + (faults.every_frames - 1) * frame + int(self._accidents.integers(1, frame + 1))
        return range(first, first + faults.lose_samples)

    def _from_users(self, count: int) -> Array:
        if len(self.driven_users) == self._link.users:
            users = np.empty((self._link.users, count), complex)
        else:
            users = self.bench.pilots(count)
        if self.driven_users:
            ready = min(self.waiting, count)
            rows = list(self.driven_users)
            users[rows] = 0
            if ready:
                users[rows, :ready] = self._waiting[:, :ready]
                self._waiting = self._waiting[:, ready:]
            if ready < count and self.is_sending:
                self.is_sending = False
                self.on_underflow()
        return users

    def _from_base_station(self, count: int) -> Array | None:
        if not self._bursts or (first := self.bench.now - self._bursts[0].start) < 0:
            return None
        burst = self._bursts[0]
        sent = burst.samples[:, first : first + count]
        burst.heard.append(self.bench.downlink.T @ sent)
        if first + count == burst.samples.shape[1]:
            self._bursts.popleft().on_sent(np.hstack(burst.heard), self.bench.downlink)
        return sent

    def receive(self, most: int) -> Packet | None:
        """Up to `most` unbroken samples that have been through the buffering delay."""
        taken: list[Packet] = []
        end = self._packets[0].position if self._packets else 0
        limit = min(end + most, self.bench.now - self._delay)
        while self._packets and self._packets[0].position == end < limit:
            packet = self._packets.popleft()
            count = min(packet.samples.shape[1], limit - end)
            taken.append(packet._replace(samples=packet.samples[:, :count]))
            end += count
            if count < packet.samples.shape[1]:
                self._packets.appendleft(Packet(end, packet.samples[:, count:], packet.truth))
        return taken[0]._replace(samples=np.hstack([packet.samples for packet in taken])) if taken else None

    def stop_receiving(self) -> None:
        self.is_receiving = False
        self._packets.clear()
