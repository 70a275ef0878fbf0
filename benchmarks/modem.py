"""The downlink's modem: its rate against Shannon's, and its speed against GNU Radio's stock OFDM blocks."""

import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pmt

import risce
from gnuradio import blocks, digital, gr
from gnuradio import risce as risce_blocks
from risce.blocks.pmts import to_pmt
from risce.model.decision import Decision
from risce.modem.schemes import SCHEMES
from risce.network.pmt_wire import Pair
from timing import print_table

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from modem_tools import USED_SHARE, Bench, own_clock

PACKETS = 4000
# The stock transmitter's buffers hold no packet of 1000 bytes.
PACKET_BYTES = 500
ROUNDS = 5
# The time ends with this share of the payload, since a stream keeps its last samples back.
ARRIVED = 0.99


def against_shannon() -> None:
    """Each scheme at its least SINR, where it loses the most, and just under the next one's, where it is slowest."""
    steps = [scheme.least_sinr_db for scheme in SCHEMES if 10 < scheme.least_sinr_db < 25]
    rows = []
    for sinr_db in sorted([10, 25, *(step + 0.01 for step in steps), *(step - 0.01 for step in steps)]):
        bench = Bench(sinr_db, seed=round(100 * sinr_db))
        while bench.transmitter.queues[0].finished < PACKETS:
            bench.run(1, partial(own_clock, offset=0.005, ppm=20, delay=0.4))
        share = bench.efficiency / np.log2(1 + 10 ** (sinr_db / 10))
        scheme = bench.receptions[-1].header.scheme.name
        rows.append((f"{sinr_db:.2f}", scheme, f"{bench.efficiency:.2f}", f"{share:.3f}", f"{100 * bench.loss:.2f}"))
    print_table("The modem", ("SINR (dB)", "Scheme", "Bits a subcarrier", "Share of Shannon's", "Lost (%)"), rows)


def _until(is_done: Callable[[], bool]) -> None:
    deadline = time.monotonic() + 120
    while not is_done():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def _stock(payload: bytes, bits: int) -> tuple[float, int]:
    """The seconds and the samples that the stock transmitter and receiver take together."""
    graph = gr.top_block()
    source = blocks.vector_source_b(np.frombuffer(payload, np.uint8))
    packets = blocks.stream_to_tagged_stream(1, 1, PACKET_BYTES, "length")
    transmitter = digital.ofdm_tx(packet_length_tag_key="length", bps_payload=bits)
    receiver = digital.ofdm_rx(packet_length_tag_key="length", bps_payload=bits)
    counted = blocks.tag_gate(gr.sizeof_gr_complex)  # The transmitter's tags would mislead the receiver.
    sink = blocks.vector_sink_b()
    graph.connect(source, packets, transmitter, counted, receiver, sink)
    started = time.perf_counter()
    graph.start()
    # The stock receiver misses some of these packets, which counts in its favour here.
    _until(lambda: packets.nitems_written(0) >= ARRIVED * len(payload))
    seconds = time.perf_counter() - started
    samples = counted.nitems_written(0)
    graph.stop()
    graph.wait()
    assert bytes(sink.data()[:PACKET_BYTES]) in payload and len(sink.data()) > len(payload) / 2
    return seconds, samples


def _ours(payload: bytes, sinr_db: float) -> tuple[float, int]:
    link = risce.Link(antennas=1, users=1, downlink={"queue_bytes": 2 * len(payload)})
    graph = gr.top_block()
    transmitter = risce_blocks.modem_transmitter(link)
    receiver = risce_blocks.modem_receiver(link)
    sink = blocks.message_debug()
    graph.connect(transmitter, receiver)
    graph.msg_connect(receiver, "packets", sink, "store")
    decision = Decision(np.ones(link.elements), band=np.ones((1, 1, 1)), noise_var=10 ** (-sinr_db / 10) / USED_SHARE)
    pause = to_pmt(Pair(*decision.to_pdu()))
    pdus = [to_pmt(Pair(None, payload[at : at + PACKET_BYTES])) for at in range(0, len(payload), PACKET_BYTES)]
    port = transmitter.to_basic_block()

    def is_done() -> bool:
        while transmitter.held_messages() + transmitter.nmsgs(pmt.intern("pause")) < transmitter.most_messages:
            port._post(pmt.intern("pause"), pause)
        return sink.num_messages() >= ARRIVED * len(pdus)

    started = time.perf_counter()
    for pdu in pdus:
        port._post(pmt.intern("user0"), pdu)
    graph.start()
    _until(is_done)
    seconds = time.perf_counter() - started
    samples = receiver.nitems_read(0)
    graph.stop()
    graph.wait()
    assert bytes(pmt.u8vector_elements(pmt.cdr(sink.get_message(0)))) == payload[:PACKET_BYTES]
    return seconds, samples


def against_stock_ofdm() -> None:
    payload = np.random.default_rng(0).bytes(PACKETS * PACKET_BYTES)
    rivals = {
        "Stock, QPSK with no code": partial(_stock, payload, 2),
        "Modem, QPSK 3/4": partial(_ours, payload, 8),
        "Modem, 16-QAM 3/4": partial(_ours, payload, 15),
        "Modem, 256-QAM 5/6": partial(_ours, payload, 30),
    }
    rounds = np.array([[rival() for rival in rivals.values()] for _ in range(ROUNDS)])
    rates = np.median(rounds[..., 1] / rounds[..., 0], axis=0) / 1e6
    megabits = 8e-6 * ARRIVED * len(payload) / np.median(rounds[..., 0], axis=0)
    rows = [
        (name, f"{rates[row]:.1f}", f"{rates[row] / rates[0]:.2f}", f"{megabits[row]:.1f}")
        for row, name in enumerate(rivals)
    ]
    print_table("Transmitter and receiver together", ("", "MS/s", "Over stock", "Mbit/s"), rows)
