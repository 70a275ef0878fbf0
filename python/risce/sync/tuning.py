"""What a survey of one frame's windows finds: the users' tones, the spurs, and the receiver's own faults."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from risce._arrays import TINY, Array, power
from risce.model.quality import Findings
from risce.sync.assignment import (
    CLEARANCE,
    NOBODY,
    Assignment,
    assign,
    fewer_users_fit,
    is_image,
    mirror_fits,
    mirrored,
    prefers_mirror,
    users_in_doubt,
)
from risce.sync.close_spurs import find_close_spur, subtract_close_spurs
from risce.sync.despreading import despread
from risce.sync.front_end import fit_front_end, straightened_windows
from risce.sync.hidden_users import hidden_offsets
from risce.sync.shapes import CombUsers, FrontEnd, Tones
from risce.sync.slot_map import Pilots
from risce.sync.spectrum import Spectrum, distance_to, find_tones, measure_tones, without_tones

# Beside the users and their images, so many more tones are looked for: DC, and a few spurs.
_MORE_TONES = 7
_MOST_CLOSE_SPURS = 6
# A close spur and its user pull at each other's frequency, and are fitted in turn so many times.
_SPUR_ROUNDS = 3
# A close spur this far (40 dB) below another is an echo of the fit.
_ECHO = 1e-4
# Fitting may bring a spur this much nearer than where one is looked for.
_STILL_APART = 0.8
# Two spurs are one if they end up within this share of that distance.
_DISTINCT = 0.3
# Newton's method takes about this many steps from the edge of a user's reach.
_SETTLING_STEPS = 5
# A tone this far (25 dB) below the strongest may be distortion, so the front end is measured without it.
_DISTORTION = 0.003
# In cycles a window. A steady tone this close to zero is DC, which every receiver has and nobody needs to hear of.
_DC_WIDTH = 0.02


@dataclass(frozen=True)
class Tuning:
    """All that the receiver needs in order to demodulate windows."""

    tones: Tones
    front_end: FrontEnd
    close_spurs: Array = field(default_factory=lambda: np.zeros(0))
    findings: Findings = field(default_factory=Findings)
    foreign: Array = field(default_factory=lambda: np.zeros(0))
    """The frequencies of the tones that follow the surface, if they are not this link's."""
    combs: CombUsers | None = None
    """In a wideband link, where `tones` has the lowest tone of each comb."""

    @property
    def received_frequencies(self) -> Array:
        """Those of all the tones, as they are before any correction."""
        frequencies = np.concatenate([self.tones.frequencies, self.close_spurs])
        return -frequencies if self.front_end.is_swapped else frequencies

    def following(self, offsets: Array) -> "Tuning":
        return replace(self, tones=self.tones._replace(offsets=offsets))


def all_tones(windows: Array, pilots: Pilots) -> Array:
    """The frequencies of the tones in `windows`. Users too crowded to look for are followed from their pilots."""
    most = min(2 * pilots.users + _MORE_TONES, (pilots.length + pilots.users) // 2, pilots.length - pilots.users - 1)
    if pilots.is_searchable:
        return find_tones(windows, most)
    known = np.concatenate([pilots.frequencies, pilots.dc])
    known[: pilots.users], is_heard = _settled(windows, known, pilots, pilots.frequencies)
    more = find_tones(windows, min(most - len(known), _MORE_TONES), known)
    return np.concatenate([known, more]) if is_heard or len(more) else more


class Continuous(NamedTuple):
    """What is known of windows that follow one another directly, and so show a spur from slot to slot."""

    nearest_spur: float
    """A spur is subtracted down to this distance from a user. Anything nearer is followed as motion."""
    sync_signs: Array
    """Of the first windows; empty if they are not the sync slots."""


def survey(windows: Array, starts: Array, pilots: Pilots, earlier: Tuning, continuous: Continuous | None) -> Tuning:
    """Tune to `windows` (S, K, T) as they were received. Where the tones leave doubt, the `earlier` tuning decides."""
    frequencies = all_tones(windows, pilots) if pilots.has_slopes else np.zeros(0)
    if not len(frequencies):
        return earlier
    signs = continuous.sync_signs if continuous else np.zeros(0)
    spectrum = _spectrum(windows, starts, frequencies, pilots, signs)
    is_swapped, could_be_mirrored = _orientation(spectrum, pilots, earlier)
    is_sound = despread(windows, frequencies, 1).excess == 0
    if is_swapped:
        spectrum = mirrored(spectrum)
    found = assign(spectrum, pilots, earlier.tones.offsets)
    true_tones = _true_tones(spectrum, found, pilots)
    between = partial(without_tones, frequencies=true_tones)
    front_end = fit_front_end(windows[is_sound], between, pilots.length - len(true_tones), is_swapped)
    windows = straightened_windows(windows, front_end)
    if (front_end.image.any() or front_end.cubic.any()) and len(frequencies := all_tones(windows, pilots)):
        spectrum = _spectrum(windows, starts, frequencies, pilots, signs)
        found = assign(spectrum, pilots, earlier.tones.offsets)

    tones = _tones(spectrum, found, pilots, keeps_close=continuous is None)
    close_spurs = np.zeros(0)
    close_powers = np.zeros(0)
    if continuous:
        if len(signs):
            moves = np.nan_to_num(hidden_offsets(windows, starts, tones.frequencies, pilots.users, signs))
            tones = tones._replace(offsets=tones.offsets + moves, centres=tones.centres + moves)
        nearest = continuous.nearest_spur
        tones, close_spurs, close_powers = _close_spurs(windows, starts, is_sound, tones, pilots, nearest)
    is_spur = np.isin(spectrum.frequencies, tones.others)
    spurs = np.concatenate([spectrum.frequencies[is_spur], close_spurs])
    powers = np.concatenate([spectrum.powers[is_spur], close_powers])
    findings = spur_findings(spurs, powers, pilots.length)
    findings = front_end_findings(findings, front_end, windows)._replace(
        mirror_fits=could_be_mirrored,
        users_in_doubt=users_in_doubt(found, pilots, earlier.tones.offsets, bool(earlier.findings.users_in_doubt)),
    )
    is_foreign = found.strays or fewer_users_fit(spectrum, found, pilots)
    return Tuning(tones, front_end, close_spurs, findings, varying_tones(spectrum) if is_foreign else np.zeros(0))


def varying_tones(spectrum: Spectrum) -> Array:
    """The frequencies of those that the surface changes, without their weak echoes."""
    return np.sort(spectrum.frequencies[spectrum.varying > _DISTORTION * spectrum.varying.max(initial=0)])


def _spectrum(windows: Array, starts: Array, frequencies: Array, pilots: Pilots, signs: Array) -> Spectrum:
    """Two spurs that beat vary as a user does. When there are tones to spare, the sync sequence tells them apart."""
    spectrum = measure_tones(windows, frequencies)
    if not (len(signs) and assign(spectrum, pilots, np.zeros(pilots.users)).strays):
        return spectrum
    is_no_user = np.isnan(hidden_offsets(windows, starts, frequencies, len(frequencies), signs))
    return spectrum._replace(varying=spectrum.varying * ~is_no_user, is_steady=spectrum.is_steady | is_no_user)


def _orientation(spectrum: Spectrum, pilots: Pilots, earlier: Tuning) -> tuple[bool, bool]:
    """Whether I and Q are exchanged, and whether the other way round would fit too."""
    direct = assign(spectrum, pilots, earlier.tones.offsets)
    mirror = assign(mirrored(spectrum), pilots, earlier.tones.offsets)
    # Nobody exchanges I and Q while a link runs.
    if (earlier.front_end.is_swapped and not mirror.strays) or prefers_mirror(direct, mirror):
        return True, False
    return False, mirror_fits(direct, mirror, pilots)


def _true_tones(spectrum: Spectrum, found: Assignment, pilots: Pilots) -> Array:
    """Those that are on the air, as opposed to those that the receiver has made of them."""
    is_true = (spectrum.powers > _DISTORTION * spectrum.powers.max()) & ~is_image(spectrum, pilots)
    is_true[found.tones[found.tones != NOBODY]] = True
    is_true[np.abs(spectrum.frequencies) < _DC_WIDTH * pilots.resolution] = True
    return spectrum.frequencies[is_true]


def _tones(spectrum: Spectrum, found: Assignment, pilots: Pilots, keeps_close: bool) -> Tones:
    clearance = CLEARANCE * pilots.resolution
    offsets = _clear_of_the_heard(found, pilots)
    users = pilots.frequencies + offsets
    is_other = spectrum.is_steady.copy()
    is_other[found.tones[found.tones != NOBODY]] = False
    others = spectrum.frequencies[is_other]
    # DC is at zero exactly, and is fitted even when it is too weak to find.
    is_dc = np.abs(others) < _DC_WIDTH * pilots.resolution
    nearest = _DC_WIDTH * pilots.resolution if keeps_close else clearance
    others = others[~is_dc & (distance_to(others, users) > nearest)]
    if distance_to(pilots.dc, users).min(initial=np.inf) > (nearest if is_dc.any() else clearance):
        others = np.concatenate([pilots.dc, others])
    room = pilots.length - 2 * pilots.users - 1
    centres = offsets if pilots.is_searchable else np.zeros(pilots.users)
    return Tones(pilots.frequencies, offsets, centres, pilots.reach, others[:room])


def _clear_of_the_heard(found: Assignment, pilots: Pilots) -> Array:
    """The offsets, with each silent user's moved back to where it adds no noise to its neighbours."""
    offsets = found.offsets.copy()
    steps = pilots.resolution / 2 * np.array([0, 1, -1, 2, -2, 3, -3])
    for user in np.flatnonzero(found.tones == NOBODY):
        neighbours = np.delete(pilots.frequencies + offsets, user)
        distances = distance_to(pilots.frequencies[user] + offsets[user] + steps, neighbours)
        offsets[user] += steps[(distances > CLEARANCE * pilots.resolution).argmax()]
    return offsets


def _close_spurs(
    windows: Array, starts: Array, is_sound: Array, tones: Tones, pilots: Pilots, nearest: float
) -> tuple[Tones, Array, Array]:
    """The tones once the close spurs no longer pull at them, and those spurs' frequencies and powers."""
    frequencies = tones.frequencies
    spurs = np.zeros(0)
    powers = np.zeros(0)
    left = windows
    for _ in range(_MOST_CLOSE_SPURS):
        spur = find_close_spur(left[is_sound], starts[is_sound], frequencies, pilots.users, nearest)
        if spur is None:
            break
        spurs = np.append(spurs, spur)
        for _ in range(_SPUR_ROUNDS):
            left = windows
            if len(spurs):
                left, spurs, powers = subtract_close_spurs(windows, starts, is_sound, frequencies, spurs)
            frequencies[: pilots.users], _ = _settled(left, frequencies, pilots, tones.pilots + tones.centres)
            # A user whose frequency was off has its own direct path found as a spur.
            is_apart = distance_to(spurs, frequencies[: pilots.users]) > _STILL_APART * nearest
            # Two that have run together would take amplitudes that cancel.
            is_apart &= ~np.tril(np.abs(spurs[:, None] - spurs) < _DISTINCT * nearest, -1).any(axis=1)
            spurs = spurs[is_apart]
            powers = powers[is_apart]
    # What a rough first fit has left of a spur can pass for another, which the finished fit then shrinks to nothing.
    is_real = powers > _ECHO * powers.max(initial=0)
    spurs = spurs[is_real]
    powers = powers[is_real]
    return tones._replace(offsets=frequencies[: pilots.users] - tones.pilots), spurs, powers


def _settled(windows: Array, frequencies: Array, pilots: Pilots, centres: Array) -> tuple[Array, bool]:
    """The users' frequencies, followed within reach of `centres`, and whether any user is heard."""
    frequencies = frequencies.copy()
    users = frequencies[: pilots.users]
    for _ in range(_SETTLING_STEPS):
        fitted = despread(windows, frequencies, pilots.users)
        users[:] = np.clip(users + fitted.step, centres - pilots.reach, centres + pilots.reach)
        if (fitted.step**2 * fitted.precision).max() < 1:
            break
    return users, bool(fitted.precision.any())


def front_end_findings(findings: Findings, front_end: FrontEnd, windows: Array) -> Findings:
    return findings._replace(
        image=power(front_end.image).max(),
        compression=(np.abs(front_end.cubic) * power(windows).mean(axis=(0, 2))).max(),
        swapped_iq=front_end.is_swapped,
    )


def spur_findings(frequencies: Array, powers: Array, length: int) -> Findings:
    is_spur = np.abs(frequencies) > _DC_WIDTH * 2 * np.pi / length
    if not is_spur.any():
        return Findings()
    strongest = np.where(is_spur, powers + TINY, 0).argmax()
    frequency = frequencies[strongest] / (2 * np.pi)
    return Findings(spurs=np.count_nonzero(is_spur), spur_power=powers[strongest], spur_frequency=frequency)
