"""Run the receiver for a long time over ZeroMQ, under every fault that it is meant to survive.

    gr-risce simulate ──▶ relay (here) ──▶ gr-risce run ──▶ a reader (here), a stalled subscriber, and simulate

The radio loses samples and is killed and restarted with new channels. The relay drops, truncates and makes up
messages, and notes from the tags what was really sent. The exit status is 1 if a check fails. Needs Linux.
"""

import argparse
import bisect
import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from risce.network.messages import decode_report
from risce.network.sample_messages import split_message

LINK = """
sample_rate = {rate}
surface.bits = 1
[faults]
frequency_offsets = [{offset}, -{offset}]
lose_samples = 300
every_frames = 60
tag_losses = {tag_losses}
{room}
[zmq]
samples = {samples}
publish = {publish}
"""
# Those of examples/real-room.toml, at the same pace from frame to frame.
ROOM = """
spur_db = 5
image_db = -30
bursts = 1
surface_clock_ppm = 1000
walker_hz = {walker_hz}
phase_noise_deg = 0.3
antenna_skew = [0, 0, 3, 3]
"""
FAULTS = "lost", "truncated", "garbage", "many parts", "oversized"
# Leaves most frames whole.
MESSAGES_PER_FAULT = 25
# Just over the receiver's limit.
OVERSIZED = bytes(2**25 + 2**20)
# What the stalled subscriber's queue and the allocator may still add after the first half of the run.
ALLOWED_GROWTH_MB = 10
# The frames at each end of a sender's life may be partial.
FRAMES_OF_DOUBT = 2
# Enough for a first start on a slow computer.
PATIENCE_SECONDS = 120
# A frame's start is known to a few samples.
START_DOUBT_SAMPLES = 100
# A good estimate is within 10 dB of its predicted error, and in any case better than -10 dB.
ALLOWED_ERROR_RATIO = 10
WORST_GOOD_NMSE = 0.1
# This many statuses in a row without a new frame show that the receiver has caught up.
CALM_STATUSES = 4
# What is lost at the very end of a life, no receiver could know of.
UNSPOILT_END_SECONDS = 0.2
# Gives each quarter of the shortest run several readings.
MEMORY_INTERVAL_SECONDS = 0.25
# In a shorter run some fault would not get its turn.
FEWEST_SECONDS = 4
FEWEST_SAMPLES = 1.5e6


@dataclass
class Sender:
    """One life of the radio, as the relay saw it."""

    first_sample: int
    """Where it starts in the receiver's stream."""
    cascade: Any = None
    frames: range = range(0)
    steered: bool = False


@dataclass
class Findings:
    """What was sent and what the receiver reported, and the checks that compare them."""

    senders: list[Sender] = field(default_factory=list)
    faults: Counter[str] = field(default_factory=Counter)
    memory_mb: list[float] = field(default_factory=list)
    status: dict[str, Any] = field(default_factory=dict)
    next_frame: int = 0
    misnumbered: int = 0
    good: int = 0
    bad: int = 0
    worst_nmse: float = 0.0
    exit_status: int | None = None

    def read(self, parts: list[bytes]) -> None:
        report = decode_report(parts)
        fields = report.fields
        if report.topic == "status":
            self.status = fields
        elif report.topic == "metrics":
            if fields["frame"] != self.next_frame:
                self.misnumbered += 1
            self.next_frame = fields["frame"] + fields["count"]
        elif fields["good"]:
            starts = [sender.first_sample for sender in self.senders]
            index = bisect.bisect(starts, fields["start_sample"] + START_DOUBT_SAMPLES)
            estimate = report.arrays["cascade"]
            truth = self.senders[index - 1].cascade
            oscillators = np.exp(1j * np.angle(np.sum(estimate.conj() * truth, axis=(0, 1))))
            nmse = float(np.sum(np.abs(estimate * oscillators - truth) ** 2) / np.sum(np.abs(truth) ** 2))
            self.good += 1
            if not nmse < min(ALLOWED_ERROR_RATIO * fields["predicted_nmse"], WORST_GOOD_NMSE):
                self.bad += 1
            self.worst_nmse = max(self.worst_nmse, nmse)

    def checks(self) -> list[tuple[bool, str]]:
        status = self.status
        counters = self.status["counters"]
        lives = len(self.senders)
        _, before, _, after = (float(np.median(part)) for part in np.array_split(self.memory_mb, 4))
        sent = sum(len(sender.frames) for sender in self.senders)
        dropped = sum(status["dropped"].values())
        accounted = status["good"] + status["flagged"] + dropped
        malformed = self.faults["truncated"] + self.faults["garbage"]
        oversized = self.faults["oversized"] + self.faults["many parts"]
        counted = [counters[name] for name in ("malformed_messages", "oversized_messages", "sender_restarts")]
        steered = sum(sender.steered for sender in self.senders)
        return [
            (after - before < ALLOWED_GROWTH_MB, f"memory: {before:.1f} MB in quarter 2, {after:.1f} MB in quarter 4"),
            (
                abs(sent - accounted) <= FRAMES_OF_DOUBT * lives and accounted == self.next_frame,
                f"frames: {sent} sent; {status['good']} good, {status['flagged']} flagged, {dropped} dropped",
            ),
            (not self.misnumbered, f"frame numbers: {self.misnumbered} breaks beside a stalled subscriber"),
            (
                not self.bad and self.good == status["good"] > sent / 2,
                f"good estimates: {self.bad} of {self.good} are wrong; "
                f"worst NMSE {10 * np.log10(self.worst_nmse or np.nan):.1f} dB",
            ),
            (
                counted == [malformed, oversized, lives - 1] and all(self.faults[name] for name in FAULTS),
                f"malformed, oversized, restarts: {[malformed, oversized, lives - 1]} made, {counted} counted",
            ),
            (steered == lives, f"loop: closed in {steered} of {lives} lives of the sender"),
            (self.exit_status == 0, f"SIGTERM: exit status {self.exit_status}"),
        ]


class Relay:
    """Passes one sender's messages on by PUSH, which loses none but those that it means to."""

    def __init__(self, findings: Findings, port: int, rng: np.random.Generator, passed: int) -> None:
        self._findings = findings
        self._rng = rng
        self.passed = passed
        self._messages = 0
        self.sender = Sender(passed)
        findings.senders.append(self.sender)
        self._context = zmq.Context()
        self._out = self._context.socket(zmq.PUSH)
        self._out.linger = 30_000
        self._out.sndtimeo = 30_000
        self._out.bind(f"tcp://127.0.0.1:{port}")

    def close(self) -> None:
        self._out.close()
        self._context.term()

    def forward(self, data: bytes, spoil: bool) -> None:
        message = split_message(data)
        sender = self.sender
        for tag in (value for _, key, value in message.tags if key == "risce_frame"):
            if sender.cascade is None:
                sender.cascade = np.einsum(
                    "kn,nm->nkm", tag["ris_to_bs"].reshape(4, 64), tag["users_to_ris"].reshape(64, 2)
                )
            first = sender.frames.start if sender.frames else tag["frame"]
            sender.frames = range(first, tag["frame"] + 1)
            if tag["pattern"] > 0:
                sender.steered = True
        self._messages += 1
        faults = self._findings.faults
        fault = None
        if spoil and self._messages % MESSAGES_PER_FAULT == 0:
            fault = FAULTS[faults.total() % len(FAULTS)]
            faults[fault] += 1
        if fault == "garbage":
            self._out.send(self._rng.bytes(self._rng.integers(1, 2**16)))
        elif fault == "many parts":
            self._out.send_multipart([data] * 40)
        elif fault == "oversized":
            self._out.send(OVERSIZED, copy=False)
        if fault == "truncated":
            self._out.send(data[: len(data) - 1 - 8 * self._rng.integers(len(message.payload) // 8)])
        elif fault != "lost":
            self._out.send(data)
            self.passed += len(message.payload) // (4 * 8)


class Trial:
    """Starts the receiver and each sender in turn, and gathers the findings."""

    def __init__(self, stack: ExitStack, rate: float, seed: int, in_a_room: bool) -> None:
        self._stack = stack
        self._room = ROOM.format(walker_hz=30e-6 * rate) if in_a_room else ""
        self._rate = rate
        self._seed = seed
        self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self._context = stack.enter_context(zmq.Context())
        self._rng = np.random.default_rng(seed)
        self._radio_port, self._relay_port, self._publish_port = free_ports(3)
        self._passed = 0
        self._measured_at = 0.0
        self.findings = Findings()
        self._receiver = self._launch(stack, "run", self._relay_port, True, "--headless")
        self._results = self._subscribe(stack, self._publish_port, b"status", b"metrics", b"estimate")
        self._subscribe(stack, self._publish_port, b"", stalled=True)

    def run(self, seconds: float, lives: int) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not self.findings.status:
            self._read_results(50, deadline)
        for life in range(lives):
            with ExitStack() as stack:
                self._live(stack, life, seconds / lives)
        calm = 0
        deadline = time.monotonic() + PATIENCE_SECONDS
        while calm < CALM_STATUSES:
            before = self.findings.status
            self._read_results(50, deadline)
            if (after := self.findings.status) is not before:
                calm = calm + 1 if after["frames"] == before["frames"] and not after["locked"] else 0
        self._receiver.terminate()
        self.findings.exit_status = self._receiver.wait(30)

    def _live(self, stack: ExitStack, life: int, seconds: float) -> None:
        """One life of the sender, timed from its first message. Every other one hides its losses."""
        relay = Relay(self.findings, self._relay_port, self._rng, self._passed)
        stack.callback(relay.close)
        samples = self._subscribe(stack, self._radio_port, b"")
        self._launch(stack, "simulate", self._radio_port, life % 2 == 0, "--seed", str(self._seed + life))
        end = np.inf
        deadline = time.monotonic() + seconds + PATIENCE_SECONDS
        while time.monotonic() < end:
            if samples.poll(20):
                end = min(end, time.monotonic() + seconds)
                relay.forward(samples.recv(), spoil=time.monotonic() < end - UNSPOILT_END_SECONDS)
            self._read_results(0, deadline)
            if end < np.inf and time.monotonic() > self._measured_at + MEMORY_INTERVAL_SECONDS:
                self._measured_at = time.monotonic()
                pages = int(Path(f"/proc/{self._receiver.pid}/statm").read_text().split()[1])
                self.findings.memory_mb.append(pages * os.sysconf("SC_PAGE_SIZE") / 2**20)
        self._passed = relay.passed

    def _read_results(self, wait_ms: int, deadline: float) -> None:
        while self._results.poll(wait_ms):
            self.findings.read(self._results.recv_multipart())
            wait_ms = 0
        if self._receiver.poll() is not None or time.monotonic() > deadline:
            logs = "".join(path.read_text()[-2000:] for path in self._folder.glob("*.log"))
            sys.exit(f"FAIL  a process ended or fell silent\n{logs}")

    def _launch(self, stack: ExitStack, command: str, port: int, tag_losses: bool, *options: str) -> Any:
        link = self._folder / f"{command}.toml"
        keys = {"samples": port, "publish": self._publish_port, "room": self._room}
        link.write_text(
            LINK.format(rate=self._rate, offset=self._rate / 5000, tag_losses=json.dumps(tag_losses), **keys)
        )
        log = stack.enter_context(link.with_suffix(".log").open("w"))
        arguments = [sys.executable, "-m", "risce", command, str(link), *options]
        process = stack.enter_context(subprocess.Popen(arguments, stdout=log, stderr=log))
        stack.callback(process.kill)
        return process

    def _subscribe(self, stack: ExitStack, port: int, *topics: bytes, stalled: bool = False) -> zmq.Socket:
        subscriber = stack.enter_context(self._context.socket(zmq.SUB))
        subscriber.linger = 0
        if stalled:
            subscriber.rcvhwm = 1
            subscriber.rcvbuf = 4096
        for topic in topics:
            subscriber.subscribe(topic)
        subscriber.connect(f"tcp://127.0.0.1:{port}")
        return subscriber


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=float, default=1800, help="how long samples flow (default: 1800)")
    parser.add_argument("--sample-rate", type=float, default=200e3, help="sets the CPU load (default: 200e3)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--room", action="store_true", help="add the faults of a real room")
    options = parser.parse_args()
    if not (options.seconds >= FEWEST_SECONDS and FEWEST_SAMPLES <= options.seconds * options.sample_rate < np.inf):
        parser.error("every fault needs its turn: give at least 4 seconds, and 1.5e6 samples in all")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("stopped early"))
    with ExitStack() as stack:
        trial = Trial(stack, options.sample_rate, options.seed, options.room)
        trial.run(options.seconds, lives=max(2, round(options.seconds / 60)))
    checks = trial.findings.checks()
    for passed, finding in checks:
        print(f"{'ok  ' if passed else 'FAIL'}  {finding}")
    return 0 if all(passed for passed, _ in checks) else 1


if __name__ == "__main__":
    sys.exit(main())
