"""The modem's two ends, over channels that are made here."""

import zlib
from functools import partial

import numpy as np
import pmt
import pytest

import risce
from flowgraph_tools import Graph, until
from gnuradio import blocks, digital
from modem_tools import Bench, noise, own_clock
from risce.blocks.code_parts import StockCodeParts
from risce.model.decision import Decision
from risce.modem.carriers import CarrierMap
from risce.modem.coding import Coder
from risce.modem.grid import Grid
from risce.modem.header import Header, with_check
from risce.modem.packets import PacketAssembler, PacketQueue
from risce.modem.receiver import UserReceiver
from risce.modem.schemes import SCHEMES, STURDIEST, best_scheme
from risce.modem.transmitter import Transmitter


def assert_all_arrived(bench):
    finished = bench.transmitter.queues[0].finished
    assert finished > 0 and bench.delivered == bench.sent[:finished]


@pytest.mark.parametrize("sinr_db", [10, 13, 16, 19, 22, 25])
def test_under_one_percent_is_lost_at_half_of_shannon_s_rate(sinr_db):
    bench = Bench(sinr_db, seed=sinr_db)
    while bench.transmitter.queues[0].finished < 600:
        bench.run(1, partial(own_clock, offset=0.004))
    assert bench.loss < 0.01
    assert bench.efficiency >= np.log2(1 + 10 ** (sinr_db / 10)) / 2
    assert set(bench.delivered) <= set(bench.sent)
    assert np.mean([reception.sinr_db for reception in bench.receptions]) == pytest.approx(sinr_db, abs=0.2)


def test_the_chosen_scheme_has_half_of_shannon_s_rate_at_every_sinr():
    for sinr in 10 ** np.linspace(1, 2.5, 301):
        assert best_scheme(np.array([sinr])).efficiency >= np.log2(1 + sinr) / 2
    assert best_scheme(np.array([1.0])) is None


@pytest.mark.parametrize("scheme", SCHEMES, ids=lambda scheme: scheme.name)
def test_any_length_survives_coding(scheme):
    rng = np.random.default_rng(scheme.bits)
    coder = Coder(StockCodeParts(), 48, user=3)
    for size in (1, 2, *rng.integers(3, 3000, 6)):
        data = rng.bytes(size)
        points = coder.encode(data, scheme)
        assert coder.capacity(len(points), scheme) >= size > coder.capacity(len(points) - 1, scheme)
        assert coder.decode(points, np.ones(48), scheme, size) == data


def test_the_check_is_that_of_gnu_radio_s_crc_block():
    graph = Graph()
    appender = digital.crc32_async_bb(False)
    sink = blocks.message_debug()
    graph.msg_connect(appender, "out", sink, "store")
    graph.start()
    appender.to_basic_block()._post(pmt.intern("in"), pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(5, list(b"risce"))))
    until(sink.num_messages, 10)
    graph.stop()
    graph.wait()
    assert bytes(pmt.u8vector_elements(pmt.cdr(sink.get_message(0)))) == with_check(b"risce")


@pytest.mark.parametrize(("offset", "ppm", "delay"), [(0.09, 0, 0), (-0.05, 80, 0.5), (0.031, -80, 7.3)])
def test_a_user_needs_nobody_s_clock(offset, ppm, delay):
    bench = Bench(24, downlink={"margin_db": 1}).run(4, partial(own_clock, offset=offset, ppm=ppm, delay=delay), 9)
    assert_all_arrived(bench)
    assert bench.receptions[-1].frequency_offset_hz == pytest.approx(1e6 * offset, abs=50)


@pytest.mark.parametrize("fft_size", [64, 256])
def test_echoes_within_the_prefix_are_equalised(fft_size):
    taps = np.zeros(fft_size // 6, complex)
    taps[[0, 3, -1]] = 0.4, 1, 0.35j
    bench = Bench(25, downlink={"margin_db": 8, "fft_size": fft_size})
    assert_all_arrived(bench.run(4, lambda samples: np.convolve(samples, taps)))


def test_a_wandering_phase_is_followed():
    bench = Bench(20, downlink={"margin_db": 3})
    assert_all_arrived(bench.run(4, lambda x: x * np.exp(1j * np.cumsum(0.004 * bench.rng.normal(size=len(x))))))


@pytest.mark.parametrize("training", [{}, {"tones": 52}])
def test_the_user_s_own_pilots_and_its_offset_at_the_carrier_are_cancelled(training):
    bench = Bench(20, downlink={"margin_db": 2}, training=training)
    stream = np.concatenate([np.zeros(100_000), *(bench.pause() for _ in range(6))])
    stream = own_clock(stream, 0.01) + 30 * bench.link.waveform(len(stream))[0] + 5
    for piece in np.array_split(stream, 25):
        bench.hear(piece)
    assert_all_arrived(bench)


def test_noise_spurs_and_nan_give_no_packet_and_do_not_deafen():
    bench = Bench(15, downlink={"margin_db": 2})
    spoilt = noise(bench.rng, 400_000, 1.0) + 10 * np.exp(0.3j * np.arange(400_000))
    spoilt[1000:1010] = np.nan
    bench.hear(spoilt, 20)
    assert not bench.receptions
    assert_all_arrived(bench.run(3))


def test_two_users_get_only_their_own_packets():
    link = risce.Link(antennas=3, users=2, downlink={"margin_db": 1})
    rng = np.random.default_rng(1)
    band = noise(rng, 6, 1.0).reshape(1, 3, 2).astype(complex)
    transmitter = Transmitter(link, StockCodeParts())
    packets = [[rng.bytes(300) for _ in range(4)] for _ in range(2)]
    for queue, own in zip(transmitter.queues, packets, strict=True):
        for packet in own:
            queue.add(packet)
    sent = transmitter.send(Decision(np.ones(64), band=band, noise_var=0.01), band, "mmse")
    assert np.mean(np.sum(np.abs(sent[:, :800]) ** 2, axis=0)) == pytest.approx(1, rel=0.1)
    for user, heard in enumerate(band[0].T @ sent):
        (reception,) = UserReceiver(link, user, StockCodeParts()).add(
            np.complex64(heard + noise(rng, len(heard), 0.01))
        )
        assert reception.packets == packets[user]
        assert reception.sinr_db == pytest.approx(reception.header.predicted_sinr_db, abs=1.2)


def test_a_band_is_interpolated_to_the_modem_s_subcarriers():
    link = risce.Link(antennas=2, users=1, training={"tones": 52})
    grid = Grid(64)

    def response(frequencies):
        return np.exp(-2j * np.pi * np.outer(frequencies, [20, 24]))[..., None]

    def between_antennas(band):
        return band[:, 1, 0] / band[:, 0, 0]

    known = response(link.frequencies_hz / link.sample_rate)
    found, mirrored = (between_antennas(CarrierMap(link, grid, each)(known)) for each in (False, True))
    truth = between_antennas(response(grid.bins / 64))
    is_inside = np.abs(grid.bins / 64) <= link.frequencies_hz[-1] / link.sample_rate
    assert found[is_inside] == pytest.approx(truth[is_inside], abs=0.01)
    assert not is_inside.all() and np.abs(mirrored - found) == pytest.approx(np.abs(truth - found), abs=0.01)


@pytest.mark.parametrize("seed", range(30))
def test_every_packet_is_delivered_intact_or_counted_as_lost(seed):
    rng = np.random.default_rng(seed)
    queue = PacketQueue(3000)
    assembler = PacketAssembler()
    offered = []
    delivered = []

    def carry(fate):
        load = queue.take(int(rng.integers(1, 900)))
        data = bytearray(load.data)
        if fate == "damaged" and data:
            data[rng.integers(len(data))] ^= 0x55
        if fate != "lost":
            delivered.extend(assembler.add(Header(STURDIEST, 0, len(data), load.rest, load.number), bytes(data)))

    for _ in range(200):
        for size in rng.choice([0, 1, 40, 700, 5000, 70_000], rng.integers(3), p=[0.1, 0.2, 0.3, 0.3, 0.08, 0.02]):
            offered.append(rng.bytes(size))
            queue.add(offered[-1])
        assert queue.waiting_bytes <= 5006
        carry(rng.choice(["whole", "damaged", "lost"], p=[0.8, 0.1, 0.1] if seed else [1, 0, 0]))
    while queue:
        carry("whole")
    carry("whole")
    remaining = iter(offered)
    assert all(packet in remaining for packet in delivered)
    assert (assembler.totals.delivered, assembler.totals.lost) == (len(delivered), len(offered) - len(delivered))
    assert seed or assembler.totals.lost == queue.refused > 0


def test_a_base_station_that_starts_again_costs_no_false_losses():
    bench = Bench(20, downlink={"margin_db": 2})
    for _ in range(2):
        bench.transmitter = Transmitter(bench.link, StockCodeParts())
        bench.hear(bench.pause(packets=3))
    assert bench.receptions[-1].totals == (6, 6000, 0)


def test_the_burst_on_air_stays_as_it_is():
    """A user and a base station may run different releases."""
    bench = Bench(15)
    bench.transmitter.queues[0].add(bytes(range(200)))
    samples = np.trim_zeros(bench.pause(packets=0))
    points = np.fft.fft(samples.reshape(-1, 80)[:, 16:], norm="ortho")
    assert zlib.crc32(np.rint(5 * points.view(float) + 0.01).astype(np.int8)) == 4063134974
