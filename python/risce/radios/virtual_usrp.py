"""The inside of the virtual USRP: its clock, command queue, pins, buffers and overflows.

The clock is a count of samples. It moves only when the host takes samples or blocks on a full queue, so a
busy computer slows the radio down instead of making it fail. Hold `changed` for every call.
"""

import itertools
import threading
from collections import Counter, deque
from collections.abc import Callable, Sequence

import numpy as np

from risce._arrays import Array, power
from risce._errors import RisceError
from risce.beamforming.amplitude import pilot_peak
from risce.link import Link
from risce.model.channels import Channels
from risce.radios.virtual_chains import Chains
from risce.radios.virtual_records import Burst, Command, Packet, virtual_options
from risce.radios.virtual_users import UserReceivers
from risce.simulation.propagator import Propagator, warm_up_propagator
from risce.waveform.pilots import repeated

BANK = "FP0"
QUEUE_DEPTH = 16
# Samples reach the host in packets, a little late. Those that it leaves waiting beyond the buffer are lost.
_PACKET_SECONDS = 0.002
_DELAY_SECONDS = 0.003
_BUFFER_SECONDS = 0.03
# The root mean square that one user gives at an antenna, against a full scale of 1.
_LEVEL = 0.01
# Under a surface that is set from outside there are no frames, and the channels fade in steps of this length.
_FADING_SECONDS = 0.02


class Usrp:
    """The radio around a `Propagator`. A user whose pilot peaks at `amplitude` has the link's simulated SNR."""

    def __init__(self, link: Link, amplitude: float, args: str) -> None:
        self._link = link
        self._rms = amplitude / pilot_peak(link)
        self.options = virtual_options(args)
        self.sample_rate = link.sample_rate
        propagator = Propagator(link)
        self._propagator = propagator
        warm_up_propagator(propagator.is_narrowband)
        self.chains = Chains(link.antennas, np.random.default_rng([link.settings.simulation.seed, 3]))
        level = propagator.model.surface_power + power(propagator.truth.direct).mean() + propagator.noise_var
        self._scale = float(_LEVEL / np.sqrt(level))
        self.noise_var = propagator.noise_var * self._scale**2
        self.users = UserReceivers(link, self.noise_var)
        self._unscaled_truth: Channels | None = None
        self._fade_at = 0
        self._frame_numbers = itertools.count()
        propagator.set_antenna_gains(self.chains.receive_gains)

        self.changed = threading.Condition()
        self.packet = self._samples(_PACKET_SECONDS)
        self._delay = self._samples(_DELAY_SECONDS)
        self._capacity = self._samples(_BUFFER_SECONDS)
        self.epoch = 1234.5
        """The radio's time when its clock's count was 0."""
        self.counts: Counter[str] = Counter()
        """What really happened, which a host cannot see: late, blocked, clipped."""
        self.on_pins: Callable[[int], object] = lambda levels: None
        self.on_underflow: Callable[[], object] = lambda: None
        self.queue_depth = QUEUE_DEPTH
        self.has_receiver = False
        self.is_receiving = False
        self._registers = {"CTRL": 0xFFFFFFFF, "DDR": 0, "OUT": 0}
        self._commands: deque[Command] = deque()
        self._packets: deque[Packet] = deque()
        self._bursts: deque[Burst] = deque()
        self.driven_users: Sequence[int] = ()
        """Those that a flowgraph sends for. The others send their pilots by themselves."""
        self.is_sending = False
        self._waiting = np.zeros((0, 0), np.complex64)

    def _samples(self, seconds: float) -> int:
        return max(round(seconds * self.sample_rate), 1)

    @property
    def now(self) -> int:
        """The clock's count."""
        return self._propagator.time

    @property
    def seconds(self) -> float:
        return self.time_at(self.now)

    @property
    def truth(self) -> Channels:
        """The band at the samples' scale. It is a new object after each change."""
        if (unscaled := self._propagator.truth) is not self._unscaled_truth:
            self._unscaled_truth = unscaled
            self._truth = Channels(
                self._scale * unscaled.ris_to_bs, unscaled.users_to_ris, self._scale * unscaled.direct
            )
        return self._truth

    @property
    def downlink(self) -> Array:
        """The carrier's (K, M) channel from the base station's samples to the users, under the pattern in force."""
        return self._reversed(self._propagator.channel)

    def _reversed(self, uplink: Array) -> Array:
        return self.chains.downlink(self._scale * uplink) / self._rms

    def latch(self, coefficients: Array) -> None:
        self._propagator.latch(coefficients)

    def tune(self, transmit: bool, antenna: int, repeatable: bool) -> None:
        self.chains.tune(transmit, antenna, repeatable)
        self._propagator.set_antenna_gains(self.chains.receive_gains)

    def time_at(self, position: int) -> float:
        return self.epoch + position / self.sample_rate

    def position_at(self, seconds: float) -> int:
        return round((seconds - self.epoch) * self.sample_rate)

    def write_gpio(self, bank: str, attribute: str, value: int, mask: int, seconds: float | None) -> None:
        """Queue a write. Commands run in order, a late one at once, and a full queue holds up the host."""
        if bank != BANK or attribute not in self._registers:
            raise RisceError(f"the virtual radio has no GPIO register {bank}/{attribute}; its bank is {BANK}")
        if len(self._commands) >= self.queue_depth:
            self.counts["blocked"] += 1
            self.advance(self._commands[0].position - self.now)
        position = self.now if seconds is None else self.position_at(seconds)
        if position < self.now:
            self.counts["late"] += 1
        self._commands.append(Command(position, attribute, value, mask))
        self._run_commands()

    def finish_commands(self) -> None:
        while self._commands:
            self.advance(self._commands[0].position - self.now)

    def _run_commands(self) -> None:
        registers = self._registers
        while self._commands and self._commands[0].position <= self.now:
            _, register, value, mask = self._commands.popleft()
            registers[register] = registers[register] & ~mask | value & mask
            self.on_pins(registers["OUT"] & registers["DDR"] & ~registers["CTRL"])

    @property
    def waiting(self) -> int:
        """The users' samples that have yet to be sent."""
        return self._waiting.shape[1]

    @property
    def host_keeps_up(self) -> bool:
        """Whether the users' side has given and taken enough for the clock to move on by a packet."""
        return (not self.is_sending or self.waiting >= self.packet) and not self.users.is_behind

    def send(self, samples: Array) -> None:
        """Continue the stream of `driven_users`."""
        samples = self._converted(samples)
        self._waiting = np.hstack([self._waiting, samples]) if self.waiting else samples
        self.is_sending = True

    def send_burst(self, burst: Burst) -> bool:
        """Queue a burst of the base station's, unless it is late."""
        if burst.start < (self._bursts[-1].end if self._bursts else self.now):
            return False
        burst.samples = self._converted(burst.samples)
        self._bursts.append(burst)
        return True

    def _converted(self, samples: Array) -> Array:
        parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        self.counts["clipped"] += int((np.abs(parts) > 1).sum())
        return np.clip(parts, -1, 1).view(np.complex64)

    def advance(self, count: int) -> None:
        end = self.now + count
        while (now := self.now) < end:
            frame = self._move_the_channels()
            longest, missed = self._propagator.next_run()
            run = int(min(longest, self._next_event(end) - now))
            samples = self._propagate(run)
            at_full_scale = np.clip(self._scale * samples.view(np.float32), -1, 1).view(np.complex64)
            has_room = not self._packets or now - self._packets[0].position < self._capacity
            if self.is_receiving and has_room and not missed:
                self._packets.append(Packet(now, at_full_scale, self.truth, frame))
            self._run_commands()
        with self.changed:
            self.changed.notify_all()

    def _move_the_channels(self) -> int | None:
        """A surface with no driver goes through the frame by itself. Returns the frame's number if one begins now."""
        if not self._link.settings.surface.driver:
            if self._propagator.between_frames:
                self._propagator.play_frame(self._link.layouts[0].reference)
                return next(self._frame_numbers)
        elif self.now >= self._fade_at:
            self._propagator.fade()
            self._fade_at = self.now + self._samples(_FADING_SECONDS)
        return None

    def _next_event(self, end: int) -> int:
        events = [end, self.now + self.packet]
        if self._propagator.fades_at_switches:
            events.append(self._fade_at)  # a late step would shift the fading of every slot after it
        if self._commands:
            events.append(self._commands[0].position)
        if self._bursts:
            events += [self._bursts[0].start, self._bursts[0].end]
        return min(event for event in events if event > self.now)

    def _from_users(self, count: int) -> Array:
        link = self._link
        users = self._rms * repeated(link.pilots, self.now, count)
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

    def _propagate(self, count: int) -> Array:
        """Send the next samples both ways, and return what the base station's antennas hear."""
        pilots = self._from_users(count) / self._rms
        sent = self._from_base_station(count)
        if self.users.is_on:
            self.users.hear(pilots, sent, lambda: self._reversed(self._propagator.taps()))
        leakage = None if sent is None else self.chains.leakage(sent) / self._scale
        return self._propagator.propagate(pilots, leakage)

    def _from_base_station(self, count: int) -> Array | None:
        """The next samples of a burst, if one is on."""
        if not self._bursts or self.now < self._bursts[0].start:
            return None
        burst = self._bursts[0]
        sent = burst.samples[:, self.now - burst.start :][:, :count]
        burst.heard.append(self.downlink.T @ sent)
        if self.now + count == burst.end:
            self._bursts.popleft().on_sent(np.hstack(burst.heard), self.downlink)
        return sent

    def receive(self, most: int) -> Packet | None:
        """Up to `most` unbroken samples that have been through the buffering delay."""
        taken: list[Packet] = []
        end = self._packets[0].position if self._packets else 0
        limit = min(end + most, self.now - self._delay)
        while self._packets and self._packets[0].position == end < limit:
            if taken and self._packets[0].starts_frame is not None:
                break
            packet = self._packets.popleft()
            count = min(packet.samples.shape[1], limit - end)
            taken.append(packet._replace(samples=packet.samples[:, :count]))
            end += count
            if count < packet.samples.shape[1]:
                self._packets.appendleft(Packet(end, packet.samples[:, count:], packet.truth))
        if not taken:
            return None
        return taken[0]._replace(samples=np.hstack([packet.samples for packet in taken]))

    def stop_receiving(self) -> None:
        self.is_receiving = False
        self._packets.clear()
