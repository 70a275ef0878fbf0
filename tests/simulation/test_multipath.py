"""Channels with delays, measured on the samples against sums of tones."""

import numpy as np
import pytest

from risce import Link, RisceError
from risce.model.frame_context import FrameContext, context_from_tag
from risce.network import pmt_wire
from risce.network.sample_messages import checked_frame
from risce.radios.virtual_usrp import Usrp
from risce.simulation.delay_extent import delay_extent
from risce.simulation.propagator import Propagator
from simulation.multipath_tools import (
    FLAT,
    LAYOUT,
    RATE,
    ROOM,
    TRUE_DB,
    T,
    expected,
    heard,
    latched,
    measured,
    model_of,
    some_paths,
    tones_of,
    with_file,
)
from support import db, nmse


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"simulation.delay_spread": 0},
        {"sample_rate": 1e6},
        {"training.tones": 1},
        {"training.tones": 1, "training.pilot_length": 8},
        {"training.tones": 15},
        {"simulation.delay_spread": 250e-9, "training.guard": 50},
        {"simulation.channel": "rician", "simulation.user_power_db": [6, -3]},
        {"simulation.user_coherence_time": 1e-4, "simulation.bs_coherence_time": 1e-4},
        {"simulation.state_delays": [-7e-9, 30e-9], "surface.dead": [[0, 1]]},
        {"simulation.state_delays": [0, 30e-9], "simulation.delay_spread": 0, "surface.states": [[1, 0], [0.5, 90]]},
    ],
)
def test_every_slot_shows_the_truth_at_every_tone(changes):
    link = ROOM.replace(changes)
    air = Propagator(link)
    for _ in range(2):
        samples = heard(link, link.frame_length, air=air)
        turn = np.exp(-2j * np.pi * tones_of(link)[0] / link.sample_rate * (air.time - link.frame_length))
        assert db(nmse(measured(link, samples) * turn[:, None, None], expected(link, air.model))) < TRUE_DB
    np.testing.assert_array_equal(air.truth.cascade, air.model.at(link.frequencies_hz).cascade)
    np.testing.assert_allclose(air.truth.at_carrier.cascade, air.model.channels.cascade, atol=1e-12)
    np.testing.assert_allclose(air.channel, air.model.channels.under(link.layouts[0].reference), atol=1e-4)


@pytest.mark.parametrize(("rate", "spread"), [(1e6, 50e-9), (20e6, 50e-9), (20e6, 400e-9)])
def test_the_spread_is_as_set_whatever_the_sample_rate(rate, spread):
    link = Link(antennas=16, users=16, sample_rate=rate, simulation={"delay_spread": spread, "direct_db": 0})
    step = 0.01 / spread
    band = model_of(link).at(step * np.arange(400))
    for hop in band.ris_to_bs, band.users_to_ris, band.direct:
        correlations = [abs(np.vdot(hop[:-lag], hop[lag:])) / np.vdot(hop[lag:], hop[lag:]).real for lag in (5, 16)]
        exponential = 1 / abs(1 + 2j * np.pi * step * np.array([5, 16]) * spread)
        np.testing.assert_allclose(1 - np.array(correlations), 1 - exponential, rtol=0.12)
    assert delay_extent(link).rms == pytest.approx(np.sqrt(2) * spread)
    assert 8 * spread < delay_extent(link).longest < 10 * spread
    assert delay_extent(FLAT) == (0, 0)


def test_a_line_of_sight_is_the_first_arrival():
    band = model_of(ROOM.replace({"simulation.channel": "rician", "simulation.rician_k_db": 80})).band
    assert abs(band.ris_to_bs - band.ris_to_bs[0]).max() < 1e-3


def test_each_state_has_its_delay_and_the_truth_of_four_is_the_nearest_line():
    delays = np.array([0, 10e-9, 25e-9, 5e-9])
    plain = ROOM.replace({"surface.bits": 2})
    link = plain.replace({"simulation.state_delays": delays.tolist()})
    frequencies, users = tones_of(link)
    states = np.rint(np.angle(link.layouts[0].patterns) / (np.pi / 2)).astype(int) % 4
    applied = link.layouts[0].patterns * np.exp(-2j * np.pi * frequencies[:, None, None] * delays[states])
    band = Propagator(plain).model.at(frequencies)
    wanted = band.direct[:, None] + np.einsum("fsn,fnkm->fskm", applied, band.cascade)
    found = measured(link, heard(link))
    assert db(nmse(found, wanted[np.arange(len(users)), :, :, users])) < TRUE_DB
    assert -30 < db(nmse(expected(link, Propagator(link).model), found)) < -5


@pytest.mark.parametrize("settling", [0, 3])
def test_a_switch_arrives_over_each_path_in_turn(tmp_path, settling):
    # The last path is longer than a slot, so three patterns are on their way at once.
    first_delays = np.array([0.2, 5.3, 21.8, 100.1])
    second_delays = np.array([0, 0.4, 3.3, 30.7])
    arrays = some_paths()
    link = with_file(tmp_path, **arrays, delays=second_delays / RATE, ris_to_bs_delays=first_delays / RATE)
    times = np.arange(2 * LAYOUT.samples)

    def sent(delay):
        return np.fft.fft(link.pilots) @ np.exp(2j * np.pi * np.outer(np.fft.fftfreq(T), times - delay)) / T

    wanted = sum(gains[:, [2, 0]] @ sent(delay) for gains, delay in zip(arrays["direct"], second_delays, strict=True))
    patterns = np.vstack([LAYOUT.patterns, LAYOUT.patterns, np.ones((3, 6))])
    for first, first_delay in zip(arrays["ris_to_bs"], first_delays, strict=True):
        slots, ages = np.divmod(times - round(first_delay), LAYOUT.slot_length)
        settled = np.minimum((ages + 0.5) / (settling or 0.5), 1)
        surface = settled * patterns[slots].T + (1 - settled) * patterns[slots - 1].T
        for second, second_delay in zip(arrays["users_to_ris"], second_delays, strict=True):
            wanted += first @ (surface * (second[:, [2, 0]] @ sent(first_delay + second_delay)))
    assert db(nmse(heard(link.replace({"faults.settling": settling}), len(times)), wanted)) < TRUE_DB


def test_a_spread_beyond_the_guard_leaks_into_the_next_slot():
    link = ROOM.replace({"simulation.delay_spread": 1e-6})
    air = Propagator(link)
    assert -30 < db(nmse(measured(link, heard(link, air=air)), expected(link, air.model))) < -10


def test_coupling_acts_at_each_frequency():
    link = ROOM.replace({"faults.coupling": 0.15})
    air = Propagator(link)
    found = measured(link, heard(link, air=air))
    places = np.array([complex(row, column) for row in range(2) for column in range(3)])
    steps = abs(places[:, None] - places)
    mutual = 0.15 * np.exp(-1j * np.pi * steps) / np.where(steps, steps, np.inf)
    surfaces = np.array([np.linalg.inv(np.diag(1 / pattern) - mutual) for pattern in LAYOUT.patterns])
    frequencies, users = tones_of(link)
    band = air.model.at(frequencies)
    wanted = band.direct[:, None] + band.ris_to_bs[:, None] @ surfaces @ band.users_to_ris[:, None]
    assert db(nmse(found, wanted[np.arange(len(users)), :, :, users])) < TRUE_DB


def test_a_frame_that_fades_within_shows_its_truth_in_the_middle_with_the_antennas_gains():
    link = ROOM.replace({"faults.fade_within_frame": True, "simulation.user_coherence_time": 1e-4})
    air = Propagator(link)
    air.set_antenna_gains(np.array([2j, -0.5]))
    air.play_frame(LAYOUT.reference)
    slots = air.propagate(np.ones((2, LAYOUT.samples)))[:, LAYOUT.slot_length - 1 :: LAYOUT.slot_length].T
    errors = abs(slots - air.truth.at_carrier.under(LAYOUT.patterns).sum(axis=2)).max(axis=1)
    (middle,) = np.flatnonzero(errors < 1e-3)
    np.testing.assert_array_equal(LAYOUT.patterns[middle], link.phi[len(link.phi) // 2])


@pytest.mark.parametrize("link", [FLAT, ROOM])
@pytest.mark.parametrize(("offsets", "ppm"), [([0.37, -5.6], 0), ([1e6 + 0.5, 0], 1000), ([13.1, 12.9], -1000)])
def test_delays_and_clocks_move_each_users_stream(link, offsets, ppm):
    hertz = np.array([3000, -1000])
    faults = {"timing_offsets": offsets, "clock_ppm": ppm, "frequency_offsets": hertz.tolist()}
    times = np.arange(70_000)  # long enough to slide by more than a pilot
    found, air = latched(link.replace({"faults": faults}), link.waveform(len(times)))
    wanted = 0
    for frequency, user in zip(*tones_of(link), strict=True):
        code = np.fft.fft(link.pilots[user])[round(frequency / RATE * T)] / T
        shifted = frequency * (1 + ppm * 1e-6) + hertz[user]
        tone = code * np.exp(2j * np.pi * (shifted * times - frequency * offsets[user]) / RATE)
        wanted = wanted + air.model.at(shifted).under(np.ones(6))[0, :, user, None] * tone
    assert db(nmse(found, wanted)) < TRUE_DB
    assert db(nmse(found[:, :T], wanted[:, :T])) < TRUE_DB


def test_a_user_falls_silent_on_time():
    link = ROOM.replace({"users": 1, "faults": {"silent_user": 0, "silent_from": 500 / RATE, "timing_offsets": [2.5]}})
    levels = abs(heard(link, 700)[0])
    assert levels[490:500].mean() > 100 * levels[530:].max()


FAULTS = {
    "timing_offsets": [-3.3, 70.2],
    "clock_ppm": 900,
    "frequency_offsets": [100, -2000],
    "phase_drift_deg": 5,
    "phase_noise_deg": 2,
    "silent_user": 1,
    "silent_from": 2e-4,
    "surface_clock_ppm": -7000,
    "settling": 5,
    "stuck_from": 2.5e-4,
    "coupling": 0.1,
    "walker_hz": -100,
    "bursts": 3,
    "spur_db": 5,
    "compression": 0.1,
    "image_db": -20,
    "antenna_skew": [0, 3],
    "nan_samples": 2,
    "every_frames": 2,
}


@pytest.mark.parametrize("spread", [0, 50e-9, 700e-9])
@pytest.mark.parametrize("faults", [{}, FAULTS, FAULTS | {"fade_within_frame": True}])
def test_the_samples_do_not_depend_on_the_cuts(spread, faults):
    link = FLAT.replace({"simulation.delay_spread": spread, "simulation.user_coherence_time": 1e-3, "faults": faults})
    count = 3 * link.frame_length
    np.testing.assert_array_equal(heard(link, count, [1, 7, 300, 2, 81]), heard(link, count))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"simulation.delay_spread": 50}, "in seconds"),
        ({"simulation.channel": "room.npz"}, "does not apply to a channel file"),
        ({"simulation.state_delays": [0]}, "each of the 2 states"),
        ({"simulation.state_delays": [0, 0], "surface.bits": None}, "surface.bits"),
        ({"simulation.state_delays": [0, 1e-9], "faults.coupling": 0.1}, "faults.coupling with"),
        ({"simulation.delay_spread": 3e-6, "antennas": 256}, "too costly"),
    ],
)
def test_a_wrong_link_is_refused_by_name(changes, words):
    with pytest.raises(RisceError, match=words):
        Propagator(ROOM.replace(changes))


def test_the_virtual_radio_gives_the_band_and_zeromq_carries_it():
    usrp = Usrp(ROOM, 0.5, "virtual")
    usrp.is_receiving = True
    usrp.advance(70_000)
    packet = usrp.receive(LAYOUT.samples)
    band = Propagator(ROOM).model.at(tones_of(ROOM)[0])
    gains = packet.truth.at_carrier.direct[:, 0] / Propagator(ROOM).model.channels.direct[:, 0]
    wanted = gains * band.under(LAYOUT.patterns)[np.arange(26), :, :, tones_of(ROOM)[1]]
    assert db(nmse(measured(ROOM, packet.samples), wanted)) < TRUE_DB

    tag = FrameContext(0, truth=packet.truth, noise_var=1e-6).to_tag()
    checked = checked_frame(pmt_wire.decode(pmt_wire.encode(tag))[0], ROOM)
    np.testing.assert_allclose(context_from_tag(checked, ROOM.settings).truth.cascade, packet.truth.cascade, rtol=1e-5)
