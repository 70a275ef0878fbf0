"""Carry packets for a long time through examples/real-room.toml, with lost samples. Exits with 1 if a check fails."""

import argparse
import hashlib
import os
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np

import risce
from risce._arrays import Array
from risce.flowgraphs.simulated import SimulatedLink
from risce.modem.deliveries import UserReport
from risce.modem.packets import PacketQueue
from risce.reporting.reports import Report

ROOM = Path(__file__).parents[1] / "examples/real-room.toml"
ALLOWED_GROWTH_MB = 10
# A good estimate is within this of its predicted error, and in any case better than the second.
ALLOWED_ERROR_DB = 10
WORST_GOOD_DB = -10
LONGEST_PACKET = 1500
DRAIN_SECONDS = 60


def packet(user: int, number: int) -> bytes:
    """Its number, and then bytes that follow from that."""
    return number.to_bytes(8, "big") + hashlib.shake_128(f"{user} {number}".encode()).digest(number % LONGEST_PACKET)


class Trial:
    """Offers numbered packets, and checks each that arrives and each estimate."""

    def __init__(self, users: int) -> None:
        self.is_sending = True
        self.offered = np.zeros(users, int)
        self.arrived = np.zeros(users, int)
        self._latest = np.full(users, -1)
        self.spoilt = 0
        self.wrong = 0
        self.worst_db = -np.inf

    def fill(self, user: int, queue: PacketQueue) -> None:
        while self.is_sending and queue.has_room(8 + LONGEST_PACKET):
            queue.add(packet(user, int(self.offered[user])))
            self.offered[user] += 1

    def receive(self, user: int, report: UserReport, packets: list[bytes], points: Array) -> None:
        for each in packets:
            number = int.from_bytes(each[:8], "big")
            if each != packet(user, number) or number <= self._latest[user]:
                self.spoilt += 1
            self._latest[user] = number
            self.arrived[user] += 1

    def judge(self, report: Report) -> None:
        line = report.fields
        if line["good"] and line["nmse_db"] is not None:
            self.worst_db = max(self.worst_db, line["nmse_db"])
            if line["nmse_db"] > min(line["predicted_nmse_db"] + ALLOWED_ERROR_DB, WORST_GOOD_DB):
                self.wrong += 1


def memory_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=1800)
    parser.add_argument("--sample-rate", type=float, default=200e3, help="sets the CPU load (default: 200e3)")
    options = parser.parse_args()
    link = risce.Link.load(ROOM)
    faults = link.settings.faults
    slower = options.sample_rate / link.sample_rate
    changes = {"sample_rate": options.sample_rate, "downlink.test_traffic": True, "beamforming.objective": "fair"}
    changes |= {"faults.frequency_offsets": [slower * hertz for hertz in faults.frequency_offsets]}
    changes |= {"faults.walker_hz": slower * faults.walker_hz, "faults.lose_samples": 300, "faults.every_frames": 60}
    flowgraph = SimulatedLink(link.replace(changes), real_time=True)
    trial = Trial(link.users)
    flowgraph.modem.fill = trial.fill
    for user, receiver in flowgraph.modem_receivers.items():
        receiver.listeners.append(partial(trial.receive, user))
    flowgraph.reporter.subscribe(trial.judge, ["metrics"])
    memory = []
    with flowgraph.running():
        end = time.monotonic() + options.seconds
        while flowgraph.poll() and time.monotonic() < end + DRAIN_SECONDS:
            time.sleep(0.25)
            figures = flowgraph.modem.figures()
            trial.is_sending = time.monotonic() < end
            if trial.is_sending:
                memory.append(memory_mb())
            elif (figures["delivered"] + figures["lost"] == trial.offered).all():
                break
    _, before, _, after = map(np.median, np.array_split(memory, 4))
    totals = flowgraph.reporter.totals
    is_counted = (trial.arrived + figures["lost"] == trial.offered).all() and (2 * trial.arrived > trial.offered).all()
    checks = [
        (after - before < ALLOWED_GROWTH_MB, f"memory: {before:.1f} MB in quarter 2, {after:.1f} MB in quarter 4"),
        (2 * totals.good > totals.frames, f"frames: {totals.frames}, of which {totals.good} good"),
        (not trial.wrong, f"good estimates: {trial.wrong} are wrong; worst NMSE {trial.worst_db:.1f} dB"),
        (is_counted, f"packets: {trial.offered} offered, {trial.arrived} delivered, {figures['lost']} counted as lost"),
        (not trial.spoilt, f"packets: {trial.spoilt} damaged or out of order"),
    ]
    for passed, finding in checks:
        print(f"{'ok  ' if passed else 'FAIL'}  {finding}")
    return 0 if all(passed for passed, _ in checks) else 1


if __name__ == "__main__":
    sys.exit(main())
