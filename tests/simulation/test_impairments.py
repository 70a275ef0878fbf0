"""Each fault, measured on the samples with plain NumPy and SciPy. No receiver takes part."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, signal

from risce import Link
from risce.simulation.propagator import Propagator
from support import db, nmse

QUIET = Link(antennas=4, users=2, surface={"rows": 2, "columns": 3}, simulation={"snr_db": 150})
ALONE = QUIET.replace({"users": 1})
SLOT = QUIET.layouts[0].slot_length
POWER = Propagator(QUIET).model.surface_power


def faulty(link, **faults):
    return link.replace({f"faults.{key}": value for key, value in faults.items()})


def heard(link, count=50_000, cuts=(2**30,), sent=None):
    """What the antennas get of the first `count` samples, taken in pieces of the lengths `cuts`."""
    air = Propagator(link)
    sent = link.waveform(count) if sent is None else sent
    lengths = itertools.cycle(cuts)
    pieces = []
    while air.time < count:
        if air.between_frames:
            air.play_frame(link.layouts[0].reference)
        run, missed = air.next_run()
        samples = air.propagate(sent[:, air.time : air.time + int(min(run, next(lengths)))])
        if not missed:
            pieces.append(samples)
    return np.hstack(pieces).astype(complex)


def added(count=50_000, **faults):
    return heard(faulty(QUIET, **faults), count) - heard(QUIET, count)


def gains(link, count):
    """The channel (K, n) at each sample, of a link with one user."""
    return heard(link, count) / link.waveform(count)


def spectrum(samples):
    """Frequencies, and the mean antenna's power at each over that through the surface."""
    frequencies, powers = signal.periodogram(
        samples, QUIET.sample_rate, detrend=False, scaling="spectrum", return_onesided=False
    )
    return frequencies, powers.mean(axis=0) / POWER


@pytest.mark.parametrize(("levels", "hertz"), [(10, 123_400), ([3, -7], [-400_000, 20_000]), (4, [1000, -2000])])
def test_spurs_have_their_levels_and_frequencies(levels, hertz):
    frequencies, powers = spectrum(added(spur_db=levels, spur_hz=hertz))
    peaks = powers > 1e-6
    assert dict(zip(frequencies[peaks].round(), db(powers[peaks]), strict=True)) == pytest.approx(
        dict(np.broadcast(hertz, levels)), abs=0.01
    )


def test_each_antenna_has_its_own_gain_and_phase_for_a_spur():
    first = added(100, spur_db=0)[:, 0]
    assert len(set(abs(first).round(3))) == len(set(np.angle(first).round(3))) == 4


@pytest.mark.parametrize("users", [1, 2, 3, 8])
def test_the_default_spur_is_away_from_the_pilots_and_between_bins(users):
    link = faulty(QUIET.replace({"users": users}), spur_db=40)
    frequencies, powers = spectrum(heard(link))
    place = frequencies[powers.argmax()] / link.sample_rate * link.settings.pilot_length
    assert abs(place - np.append(link.tone_bins, 0)).min() > 2
    assert abs(place - round(place)) > 0.02


def test_the_image_has_its_ratio_and_a_phase_for_each_antenna():
    clean = heard(QUIET)
    ratios = (added(image_db=-25) * clean).sum(axis=1) / (abs(clean) ** 2).sum(axis=1)
    np.testing.assert_allclose(db(abs(ratios) ** 2), -25, atol=0.01)
    assert len(set(np.angle(ratios).round(2))) == 4


def test_i_and_q_change_places():
    np.testing.assert_array_equal(heard(faulty(QUIET, swap_iq=True)), 1j * heard(QUIET).conj())


def test_bursts_have_their_rate_length_level_and_one_direction_each():
    frames = 800
    extra = added(frames * QUIET.frame_length, bursts=0.5, burst_db=7, burst_samples=40)
    runs = [extra[:, run] for (run,) in ndimage.find_objects(ndimage.label(extra[0] != 0)[0])]
    assert len(runs) == pytest.approx(0.5 * frames, rel=0.15)
    single = [run for run in runs if run.shape[1] == 40]
    assert len(single) > 0.95 * len(runs)
    assert db(np.mean(np.abs(single) ** 2) / POWER) == pytest.approx(7, abs=0.2)
    steps = np.array([run[1:] / run[:-1] for run in single]).reshape(len(single), -1)
    assert steps.std(axis=1).max() < 1e-3
    assert np.angle(steps[:, 0]).std() > 1
    samples = np.hstack(single)[0]
    assert abs(np.vdot(samples[1:], samples[:-1])) < 0.05 * np.vdot(samples, samples).real


@pytest.mark.parametrize("ppm", [-20000, 5000])
def test_the_surface_clock_changes_the_slots_and_not_the_tones(ppm):
    channel = gains(faulty(ALONE, surface_clock_ppm=ppm), 10 * ALONE.frame_length)[0]
    usual = gains(ALONE, 11 * ALONE.frame_length)[0]
    switches, usual_switches = (np.flatnonzero(abs(np.diff(each)) > 1e-3) + 1 for each in (channel, usual))
    np.testing.assert_allclose(switches, usual_switches[: len(switches)] * (1 + ppm * 1e-6), atol=1)
    np.testing.assert_allclose(channel[switches], usual[usual_switches[: len(switches)]], atol=1e-4)


@pytest.mark.parametrize("hertz", [100, -340])
def test_a_walker_shifts_every_user_and_bypasses_the_surface(hertz):
    frequencies, powers = spectrum(added(100_000, walker_hz=hertz, walker_db=3))
    peaks = powers > 1e-6
    tones = QUIET.tone_bins * QUIET.sample_rate / QUIET.settings.pilot_length
    np.testing.assert_allclose(np.sort(frequencies[peaks]), np.sort(tones + hertz))
    np.testing.assert_allclose(db(powers[peaks]), 3, atol=0.01)


def test_phase_noise_has_its_size_and_memory_and_differs_between_users():
    phases = []
    for only in np.eye(2):
        sent = QUIET.waveform(50_000) * only[:, None]
        ratio = heard(faulty(QUIET, phase_noise_deg=3), sent=sent)[0] / heard(QUIET, sent=sent)[0]
        np.testing.assert_allclose(abs(ratio), 1, atol=1e-4)
        phases.append(np.angle(ratio, deg=True))
    for each in phases:
        assert each.std() == pytest.approx(3, rel=0.05)
        assert np.corrcoef(each[8:], each[:-8])[0, 1] == pytest.approx(1 / np.e, abs=0.05)
    assert abs(np.corrcoef(phases)[0, 1]) < 0.05


@pytest.mark.parametrize(
    "changes",
    [{}, {"simulation.direct_db": 15}, {"simulation.snr_db": -5}, {"faults.spur_db": 10}, {"faults.walker_hz": 900}],
)
def test_compression_loses_its_share_at_the_mean_power_and_is_monotonic(changes):
    link = QUIET.replace(changes)
    before = heard(link).ravel()
    after = heard(faulty(link, compression=0.2)).ravel()
    at_mean = abs(abs(before) ** 2 - np.mean(abs(before) ** 2)).argmin()
    assert after[at_mean] / before[at_mean] == pytest.approx(0.8, abs=0.01)
    assert np.diff(abs(after[abs(before).argsort()])).min() > -1e-5


def test_each_antenna_is_late_by_its_skew():
    skews = [0, 3, 1, 500]
    late = heard(faulty(QUIET, antenna_skew=skews), 3000)
    for row, clean, skew in zip(late, heard(QUIET, 3000), skews, strict=True):
        np.testing.assert_array_equal(row, np.pad(clean, (skew, 0))[:3000])


@pytest.mark.parametrize("spacing", [0.5, 0.3])
def test_coupling_is_the_sum_of_all_bounces_and_the_truth_has_none(spacing):
    plain = ALONE.replace({"simulation.spacing": spacing, "simulation.direct_db": 0})
    link = faulty(plain, coupling=0.11)
    truth = Propagator(link).truth.at_carrier
    np.testing.assert_array_equal(truth.cascade, Propagator(plain).truth.at_carrier.cascade)
    places = np.array([complex(row, column) for row in range(2) for column in range(3)])
    steps = abs(places[:, None] - places)
    hop = np.where(steps, 0.11 * np.exp(-2j * np.pi * spacing * steps) / np.where(steps, steps, 1), 0)
    patterns = link.layouts[0].patterns
    wave = patterns * truth.users_to_ris[:, 0]
    expected = truth.direct
    for _ in range(40):
        expected = expected + truth.ris_to_bs @ wave.T
        wave = patterns * (wave @ hop.T)
    np.testing.assert_allclose(gains(link, link.frame_length)[:, ::SLOT], expected, atol=1e-4)
    air = Propagator(link)
    air.latch(patterns[1])
    np.testing.assert_allclose(air.channel[:, 0], expected[:, 1], atol=1e-4)


def test_a_dead_element_does_not_switch_through_its_neighbours():
    air = Propagator(faulty(QUIET.replace({"surface.dead": [[0, 0]]}), coupling=0.2))
    before = air.channel.copy()
    air.latch(np.array([-1, 1, 1, 1, 1, 1], complex))
    np.testing.assert_allclose(air.channel, before, atol=1e-5)


def fading(slots, hop="user", **faults):
    """A link whose channels forget themselves in this many slots."""
    link = ALONE.replace({f"simulation.{hop}_coherence_time": slots * SLOT / ALONE.sample_rate})
    return faulty(link, fade_within_frame=True, **faults)


@pytest.mark.parametrize("hop", ["user", "bs"])
def test_channels_fade_from_slot_to_slot_even_around_a_stuck_surface(hop):
    slots = gains(fading(5, hop, stuck_from=0), 5000 * SLOT).reshape(4, -1, SLOT)
    assert slots.std(axis=2).max() < 1e-4
    values = slots[:, :, 0]
    for lag in (1, 5):
        correlation = np.mean(values[:, lag:] * values[:, :-lag].conj()) / np.mean(abs(values) ** 2)
        assert correlation == pytest.approx(np.exp(-lag / 5), abs=0.05)


def test_the_truth_of_a_fading_frame_is_that_of_the_middle_of_its_training():
    link = fading(20)
    layout = link.layouts[0]
    middle = np.flatnonzero((layout.patterns == link.phi[len(link.phi) // 2]).all(axis=1))
    air = Propagator(link)
    air.set_antenna_gains(np.array([1, 2j, -1, 0.5]))
    for _ in range(3):
        air.play_frame(layout.reference)
        slots = air.propagate(np.ones((1, link.frame_length)))[:, ::SLOT].T
        errors = abs(slots - air.truth.at_carrier.under(layout.patterns)[:, :, 0]).max(axis=1)
        np.testing.assert_array_equal(np.flatnonzero(errors < 1e-4), middle)


def test_a_stepped_surface_fades_at_each_latch():
    air = Propagator(fading(5))
    pattern = np.ones(6, complex)
    values = []
    for _ in range(4000):
        air.latch(pattern)
        values.append(air.propagate(np.ones((1, SLOT)))[:, -1])
    assert nmse(values[-1], air.truth.at_carrier.under(pattern)[:, 0]) < 1e-9
    correlation = np.vdot(values[:-1], values[1:]) / np.vdot(values, values)
    assert correlation == pytest.approx(np.exp(-1 / 5), abs=0.03)


def test_one_fault_does_not_change_the_random_numbers_of_another():
    faults = [{"spur_db": 0}, {"bursts": 3}, {"walker_hz": 50}, {"dc_db": 0}]
    together = added(**{key: value for each in faults for key, value in each.items()})
    np.testing.assert_allclose(together, sum(added(**each) for each in faults), atol=1e-4)


FAULTS = {
    "spur_db": 5,
    "image_db": -20,
    "swap_iq": True,
    "bursts": 20.5,
    "surface_clock_ppm": -7000,
    "walker_hz": -100,
    "phase_noise_deg": 2,
    "compression": 0.1,
    "antenna_skew": [0, 1, 70, 3],
    "coupling": 0.1,
    "fade_within_frame": True,
    "settling": 5,
    "stuck_from": 0.004,
    "start_sample": 77,
    "nan_samples": 2,
}


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.sets(st.sampled_from(list(FAULTS))), st.lists(st.integers(1, 900), min_size=1), st.integers(0, 99))
def test_the_samples_do_not_depend_on_the_cuts(left_out, cuts, seed):
    link = QUIET.replace({"simulation": {"seed": seed, "user_coherence_time": 0.01}})
    faults = {key: value for key, value in FAULTS.items() if key not in left_out}
    link = faulty(link, lose_samples=130, every_frames=1, **faults)
    count = 3 * link.frame_length
    np.testing.assert_array_equal(heard(link, count, [1, *cuts, 200]), heard(link, count))
