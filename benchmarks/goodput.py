"""Goodput after all overhead: with the optimised surface, with a random one, and with none."""

import numpy as np

import risce
from risce._arrays import Array, complex_normal
from risce.blocks.code_parts import StockCodeParts
from risce.flowgraphs.simulated import SimulatedLink
from risce.model.decision import Decision
from risce.model.states import random_patterns
from risce.modem.receiver import UserReceiver
from risce.modem.traffic import fill_with_test_packets
from risce.modem.transmitter import Transmitter
from risce.simulation.downlink_propagator import DownlinkPropagator
from risce.simulation.propagator import Propagator
from timing import print_table

FRAMES = 60
SEEDS = 5
# A link that does not learn the surface only needs its channel as it is. These slots measure that well.
PLAIN_SLOTS = 8


def _optimised(link: risce.Link) -> float:
    flowgraph = SimulatedLink(link.replace({"downlink.test_traffic": True}), FRAMES)
    flowgraph.run_to_end(120)
    return float(np.nansum(flowgraph.modem.figures()["mean_goodput_kbps"]))


def _plain(link: risce.Link, pattern: Array) -> float:
    """The same modem under a fixed pattern, after a few pilots in place of a frame."""
    uplink = Propagator(link)
    uplink.latch(pattern)
    rng = np.random.default_rng(link.settings.simulation.seed)
    transmitter = Transmitter(link, StockCodeParts())
    receivers = [UserReceiver(link, user, StockCodeParts()) for user in range(link.users)]
    air = DownlinkPropagator(link, link.settings.downlink_samples)
    pilot_samples = PLAIN_SLOTS * link.layouts[0].slot_length
    error_var = uplink.noise_var / (PLAIN_SLOTS * link.settings.pilot_length)
    for _ in range(FRAMES):
        band = uplink.channel[None] + np.sqrt(error_var) * complex_normal(rng, 1, link.antennas, link.users)
        for user, queue in enumerate(transmitter.queues):
            fill_with_test_packets(user, queue)
        decision = Decision(pattern, band=band, noise_var=uplink.noise_var, error_var=error_var)
        silence = air.listen(pilot_samples, uplink.noise_var)
        pause = air.propagate(transmitter.send(decision, band, "mmse"), uplink.taps(), uplink.noise_var)
        for receiver, samples in zip(receivers, np.hstack([silence, pause]), strict=True):
            receiver.add(samples)
    seconds = FRAMES * (pilot_samples + link.settings.downlink_samples) / link.sample_rate
    return 8e-3 * sum(receiver.packets.totals.delivered_bytes for receiver in receivers) / seconds


def by_surface() -> None:
    rows = []
    for snr_db, direct_db in ((0, -10), (10, -10), (10, 0), (10, 10), (20, -10)):
        totals = np.zeros(3)
        for seed in range(SEEDS):
            link = risce.Link(simulation={"snr_db": snr_db, "direct_db": direct_db, "seed": seed})
            random = random_patterns("goodput", seed, 1, link.elements, link.states)[0]
            totals += _optimised(link), _plain(link, random), _plain(link, np.zeros(link.elements, complex))
        rows.append((snr_db, direct_db, *(f"{total / SEEDS:.0f}" for total in totals)))
    print_table(
        "Goodput of both users together, in kbit/s",
        ("`snr_db`", "`direct_db`", "Optimised", "Random", "No surface"),
        rows,
    )
