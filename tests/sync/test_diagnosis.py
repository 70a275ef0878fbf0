"""When nothing locks, the receiver names what it measured. Swapped I and Q is corrected or named."""

import numpy as np
import pytest

from risce import Link
from risce.model.drops import Drop
from risce.sync.acquisition import Acquisition
from risce.waveform.mirror import swap_is_hidden
from room import Room
from signals import receive


def diagnosis(room, changes=None, **faults):
    estimates = room.estimate(room.link.replace(changes or {}), **faults).estimates
    assert len(estimates) and not estimates["good"].any()
    return " ".join(text.decode() for text in set(estimates["diagnosis"]))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"users": 2}, "3 tones, at -124.8, 93.95, 218.9 kHz, but the link file has 2 users"),
        ({"users": 5}, "link file has 5 users"),
        ({"training.guard": 4}, "switches every 40.0 samples, but the link file's slots have 36"),
        ({"training.guard": 16}, "switches every 40.0 samples, but the link file's slots have 48"),
        ({"training.pilot_length": 16}, "switches every 40.0 samples"),
        ({"surface.rows": 7}, "begins every 130 slots"),
        ({"training.hold_slots": 3}, None),
        ({"training.seed": 1}, "training.seed"),
    ],
)
def test_the_key_that_differs_is_named(changes, words):
    room = Room(frames=6)
    if words is None:  # The frames end early, and all that matters has come by then.
        assert room.estimate(room.link.replace(changes)).true.max(initial=-99) < -30
    else:
        assert words in diagnosis(room, changes)


def test_two_users_are_not_taken_for_three_with_one_silent():
    """Their tones are those of the last two of three, 6.25 % lower."""
    assert "2 tones" in diagnosis(Room(users=2, frames=3), {"users": 3})


def test_an_offset_beyond_reach_is_measured():
    assert "every user is 150 kHz from its pilot" in diagnosis(Room(frames=3), offsets=0.15)


def test_a_surface_that_is_too_weak_to_see_is_told_from_silent_users():
    assert set(Room(snr_db=-22, frames=4).estimate().estimates["drop"]) == {Drop.STUCK_SURFACE}


def test_a_spur_alone_is_no_signal():
    estimates = Room(frames=3).estimate(silent=[0, 1, 2], spurs=[(0.45, 10)]).estimates
    assert set(estimates["drop"]) == {Drop.NO_SIGNAL}


@pytest.mark.parametrize("users", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("bits", [1, None])
def test_swapped_samples_are_corrected(users, bits):
    outcome = Room(users=users, side=4, bits=bits, frames=3).estimate(swapped=True, image_db=-30)
    assert (len(outcome.true), outcome.found.swapped_iq) == (3, 1)
    assert outcome.true.max() < -30


@pytest.mark.parametrize(("users", "offsets"), [(6, 2e-4), (2, 0.004)])
def test_where_the_tones_leave_doubt_complex_patterns_name_the_swap(users, offsets):
    assert "I and Q swapped" in diagnosis(Room(users=users, side=4, bits=None, frames=3), swapped=True, offsets=offsets)


def test_where_nothing_settles_it_the_doubt_is_reported():
    room = Room(users=2, side=4, frames=3)
    assert room.estimate(swapped=True, offsets=0.004).found.mirror_fits
    offset = room.estimate(offsets=0.03)
    assert offset.true.max() < -30 and not offset.found.swapped_iq
    assert not room.estimate(offsets=0.004).found.mirror_fits


@pytest.mark.parametrize(
    ("users", "surface", "is_hidden"),
    [
        (6, {"bits": 1}, True),
        (6, {"states": [[0.6, 0], [0.45, 92]]}, True),
        (6, {"bits": 2}, False),
        (3, {"bits": 1}, False),
    ],
)
def test_links_that_cannot_show_a_swap(users, surface, is_hidden):
    link = Link(users=users, surface=surface)
    assert swap_is_hidden(link.layouts[0], link.tone_bins) == is_hidden
    assert np.array_equal(np.sort(link.tone_bins), np.sort(-link.tone_bins)) == (users == 6)


@pytest.mark.parametrize(("limit", "least_good"), [(None, 11), (9, 11), (16, 49)])
def test_a_long_outage_is_searched_only_now_and_then_and_every_frame_is_counted(monkeypatch, limit, least_good):
    """The outage is another link's signal, or clipping at `limit`. Slight clipping needs no search at all."""
    room, searches = Room(side=4, frames=200), []
    samples = room.record()
    outage = np.s_[:, : 150 * room.link.frame_length]
    if limit:
        samples[outage] = samples.view(np.float32).clip(-limit, limit).view(np.complex64)[outage]
    else:
        samples[outage] = Room(side=4, frames=200, guard=16).record()[outage]
    search = Acquisition.search
    monkeypatch.setattr(Acquisition, "search", lambda *arguments: searches.append(1) or search(*arguments))
    estimates = receive(samples, room.link)
    assert abs(estimates["count"].sum() - 200) <= 1
    assert estimates["good"].sum() >= least_good
    assert len(searches) < 100  # One for each stride would be 400.
