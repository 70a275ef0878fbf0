"""The simulator beside GNU Radio's own filters, and inside a flowgraph."""

import numpy as np
import pytest

from risce.simulation.propagator import Propagator
from simulation.multipath_tools import FLAT, ROOM, TRUE_DB, T, heard, latched, some_paths, with_file
from support import db, gaussian, nmse


def in_band_noise(count, edge):
    """What two users might send in place of their pilots."""
    spectrum = gaussian(np.random.default_rng(5), 2, count) * (abs(np.fft.fftfreq(count)) < edge)
    return np.fft.ifft(spectrum, norm="ortho").astype(np.complex64)


def through_gnu_radio(streams, make_block):
    """Each of `streams` through `make_block(filter module, its number)`, in one flowgraph."""
    filters = pytest.importorskip("gnuradio.filter")
    from flowgraph_tools import Graph

    graph = Graph()
    chain = [make_block(filters, number) for number in range(len(streams))]
    for stream, block in zip(streams, chain, strict=True):
        graph.feed([stream], block)
    sinks = [graph.collect(block) for block in chain]
    graph.finish(seconds=10)
    return [np.array(sink.data()) for sink in sinks]


def test_taps_act_as_in_gnu_radios_fir_filter(tmp_path):
    arrays = some_paths(5)
    pattern = FLAT.phi[3]
    sent = in_band_noise(3000, 0.42)
    found, air = latched(with_file(tmp_path, **arrays), sent, pattern)

    def hop(streams, taps):
        pairs = list(np.ndindex(taps.shape[1:]))
        outputs = through_gnu_radio(
            [streams[column] for _, column in pairs],
            lambda filters, number: filters.fir_filter_ccc(1, taps[:, pairs[number][0], pairs[number][1]]),
        )
        return np.reshape(outputs, (*taps.shape[1:], -1)).sum(axis=1)

    reflected = pattern[:, None] * hop(sent, arrays["users_to_ris"][:, :, [2, 0]])
    wanted = hop(reflected, arrays["ris_to_bs"]) + hop(sent, arrays["direct"][:, :, [2, 0]])
    assert air.latency == T
    assert db(nmse(found[:, T + 100 :], wanted[:, 100:-T])) < TRUE_DB


@pytest.mark.parametrize("ppm", [0, 1000])
def test_delays_and_clocks_act_as_in_gnu_radios_resampler(ppm):
    # Its eight taps are made for a quarter of the sample rate, and its first output lies 3 samples in.
    sent = in_band_noise(4000, 0.2)
    phases = [0.25, 0.625]
    faults = {"timing_offsets": [40 * (1 + ppm * 1e-6) - 3 - phase for phase in phases], "clock_ppm": ppm}
    found, air = latched(FLAT.replace({"faults": faults}), sent)
    resampled = through_gnu_radio(sent, lambda filters, user: filters.mmse_resampler_cc(phases[user], 1 + ppm * 1e-6))
    wanted = air.channel @ np.array([stream[:3900] for stream in resampled])
    assert db(nmse(found[:, 140:3940], wanted[:, 100:])) < -50


def test_the_emulator_tags_each_frame_at_its_switch_with_the_band():
    pmt = pytest.importorskip("pmt")
    from flowgraph_tools import Graph
    from gnuradio import risce

    graph = Graph()
    emulator = risce.channel_emulator(ROOM)
    graph.feed(ROOM.waveform(2 * ROOM.frame_length), emulator)
    graph.connect(risce.surface_scheduler(ROOM), (emulator, ROOM.users))
    sinks = [graph.collect((emulator, antenna)) for antenna in range(ROOM.antennas)]
    graph.finish(max_items=500, seconds=10)
    np.testing.assert_array_equal([sink.data() for sink in sinks], heard(ROOM, 2 * ROOM.frame_length))
    tags = [tag for tag in sinks[0].tags() if str(tag.key) == "risce_frame"]
    assert [tag.offset for tag in tags] == [0, ROOM.frame_length]
    band = pmt.to_python(tags[1].value)["band_ris_to_bs"]
    np.testing.assert_allclose(band, Propagator(ROOM).truth.ris_to_bs.ravel(), rtol=1e-5)
