"""What a survey of a wideband frame's windows finds: the users' offsets, the spurs, and the receiver's own faults."""

from typing import NamedTuple

import numpy as np

from risce._arrays import Array, power
from risce.model.rules import MAX_NOISE_GAIN
from risce.sync.combs.kernels import energies
from risce.sync.combs.offsets import locate, newton_step, own_reach
from risce.sync.combs.separation import Separator
from risce.sync.combs.spurs import WithoutSpurs, dominant_spurs, find_spurs
from risce.sync.despreading import HEARD_DEVIATIONS, NEGLIGIBLE_RESIDUAL, find_spoilt
from risce.sync.front_end import faultless, fit_front_end, straightened_windows
from risce.sync.shapes import CombUsers, Tones
from risce.sync.spectrum import without_tones
from risce.sync.tuning import Tuning, front_end_findings, spur_findings
from risce.waveform.combs import Combs

# So many windows show all that a survey looks for.
_WINDOWS = 48
_NEWTON_STEPS = 8
# Readings that leave no more than this many times as much unexplained are as good, and the smallest offsets decide.
_AS_GOOD = 1.2
# A reading with I and Q the other way round is not worth a fit if its codes score below this share.
_LEAST_SCORE = 0.7
# In cycles a window. Offsets up to this are too common to be a sign of anything.
_USUAL_OFFSET = 0.25
# A user is heard when its tones hold this many times the noise, and more with few windows.
_LEAST_HEARD = 1.2
# In cycles a window. Keeping a place for a silent user this close to another would cost that one over 2 dB.
_CROWDING = 0.5


class _Reading(NamedTuple):
    """One way to explain the windows."""

    offsets: Array
    is_swapped: bool
    is_sound: Array
    fit: WithoutSpurs


def nominal_tuning(combs: Combs, antennas: int) -> Tuning:
    """What the link file alone says."""
    users = len(combs.bins)
    tones = Tones(combs.frequencies[:, 0], np.zeros(users), np.zeros(users), own_reach(combs), np.zeros(0))
    return Tuning(tones, faultless(antennas), combs=_found_users(np.arange(users), np.full(users, tones.reach)))


def survey_combs(windows: Array, starts: Array, combs: Combs, earlier: Tuning) -> Tuning:
    """Tune to `windows` (S, K, T) as they were received. Where they leave doubt, the `earlier` tuning decides."""
    picked = np.linspace(0, len(windows) - 1, min(len(windows), _WINDOWS)).astype(int)
    windows = windows[picked]
    starts = starts[picked]
    scale = float(np.abs(windows).max())
    if not scale > np.finfo(np.float32).tiny:
        return earlier
    windows = windows / scale
    readings = _readings(windows, starts, combs, earlier)
    if not readings:
        return earlier
    chosen, *rivals = readings
    offsets = chosen.offsets
    is_swapped = chosen.is_swapped
    windows = windows[chosen.is_sound]
    oriented = straightened_windows(windows, faultless(windows.shape[1], is_swapped))
    users = _with_hidden_users(oriented, starts[chosen.is_sound], combs, offsets, chosen.fit)
    if not len(users):
        return earlier
    separator = Separator(combs, offsets, users)
    if separator.noise_gains.max() > MAX_NOISE_GAIN:
        # Nothing can be told of combs that coincide, and the frame will be dropped for it.
        tones = earlier.tones._replace(offsets=offsets, centres=offsets, reach=0.0)
        return Tuning(tones, earlier.front_end, combs=_found_users(users, np.full(len(users), _usual_offset(combs))))
    fit = find_spurs(oriented, separator)
    front_end = fit_front_end(windows, fit.outside, fit.space.spare, is_swapped)
    windows = straightened_windows(windows, front_end)
    fit, doubts = _settled(windows, combs, offsets, users, find_spurs(windows, fit.space.separator).spurs)

    findings = spur_findings(fit.spurs, scale**2 * power(fit.amplitudes).mean(axis=(0, 1)), combs.length)
    findings = front_end_findings(findings, front_end, windows)
    is_unexpected = np.abs(offsets - earlier.tones.offsets).max() > _usual_offset(combs)
    has_rival = any(rival.is_swapped == is_swapped for rival in rivals)
    in_doubt = has_rival and (is_unexpected or earlier.findings.users_in_doubt)
    mirror_fits = (is_unexpected or is_swapped) and any(rival.is_swapped != is_swapped for rival in rivals)
    return Tuning(
        earlier.tones._replace(offsets=offsets, centres=offsets, reach=own_reach(combs), others=fit.spurs),
        front_end._replace(cubic=front_end.cubic / scale**2),
        findings=findings._replace(mirror_fits=mirror_fits, users_in_doubt=bool(in_doubt)),
        combs=_found_users(users, doubts),
    )


def _readings(windows: Array, starts: Array, combs: Combs, earlier: Tuning) -> list[_Reading]:
    """Those that explain the windows best, with the nearest to the `earlier` tuning first."""
    expected = earlier.tones.offsets
    oriented = {False: windows, True: windows.conj()}
    spurs = dominant_spurs(windows, combs.bins.shape[1])
    clear = without_tones(windows, spurs).astype(np.complex64)
    located = [(each, False) for each in locate(clear, starts, combs, expected)]
    located += [(each, True) for each in locate(clear.conj(), starts, combs, expected)]
    least_score = _LEAST_SCORE * max((each.score for each, _ in located), default=0)
    readings: list[_Reading] = []
    for each, is_swapped in located:
        if each.score < least_score:
            continue
        offsets = each.offsets.copy()
        users = _apart(combs, offsets, each.are_certain)
        fit = find_spurs(oriented[is_swapped], Separator(combs, offsets, users), -spurs if is_swapped else spurs)
        is_sound = spoilt_excess(fit) == 0
        fit, _ = _settled(oriented[is_swapped][is_sound], combs, offsets, users, fit.spurs)
        readings.append(_Reading(offsets, is_swapped, is_sound, fit))
    if len(readings) < 2:
        return readings

    def unexplained(reading: _Reading) -> float:
        return power(reading.fit.left).mean() + power(reading.fit.amplitudes).sum() / reading.fit.left[..., 0].size

    usual = _usual_offset(combs)

    def surprise(reading: _Reading) -> float:
        # Nobody exchanges I and Q while a link runs, and few do before.
        is_exchanged = reading.is_swapped != earlier.front_end.is_swapped
        return np.median(np.abs(reading.offsets - expected)) + (usual if is_exchanged else 0)

    def is_same(one: _Reading, other: _Reading) -> bool:
        return one.is_swapped == other.is_swapped and np.median(np.abs(one.offsets - other.offsets)) < usual

    limit = _AS_GOOD * min(map(unexplained, readings)) + NEGLIGIBLE_RESIDUAL * power(windows).mean()
    best, *others = sorted((each for each in readings if unexplained(each) <= limit), key=surprise)
    return [best, *(each for each in others if not is_same(each, best))]


def _usual_offset(combs: Combs) -> float:
    return min(own_reach(combs), 2 * np.pi * _USUAL_OFFSET / combs.length)


def _with_hidden_users(windows: Array, starts: Array, combs: Combs, offsets: Array, fit: WithoutSpurs) -> Array:
    """The users that are heard. A weak one shows only in what the others leave, and its entry of `offsets` moves."""
    if fit.space.separator.noise_gains.max() > MAX_NOISE_GAIN:
        return fit.space.separator.users
    heard = _heard(fit)
    if len(heard) in (0, len(offsets)):
        return heard
    are_certain = np.isin(np.arange(len(offsets)), heard)
    offsets[~are_certain] = np.median(offsets[heard])
    left = WithoutSpurs(windows, Separator(combs, offsets, heard), fit.spurs).left
    for located in locate(left, starts, combs, offsets)[:1]:
        is_new = located.are_certain & ~are_certain
        offsets[is_new] = located.offsets[is_new]
        are_certain |= is_new
    users = _apart(combs, offsets, are_certain)
    if Separator(combs, offsets, users).noise_gains.max() > MAX_NOISE_GAIN:
        return np.flatnonzero(are_certain)
    return _heard(_settled(windows, combs, offsets, users, fit.spurs)[0])


def spoilt_excess(fit: WithoutSpurs) -> Array:
    """(S,): how much more than the usual noise each window has, in one sample."""
    antennas = fit.left.shape[1]
    spare = antennas * max(fit.space.spare - len(fit.spurs), 1)
    level = float(energies(fit.windows).sum() / fit.windows.size)
    _, excess = find_spoilt(fit.left_energies / spare, spare, level)
    return excess


def _found_users(users: Array, doubts: Array) -> CombUsers:
    return CombUsers(users, doubts, np.zeros(len(users)), np.zeros(len(users)), 0.0, 0)


def _apart(combs: Combs, offsets: Array, are_certain: Array) -> Array:
    """The users to fit: those that are certain, and the others unless one of those has taken their place."""
    places = combs.bins[:, 0] + offsets * combs.length / (2 * np.pi)
    distances = np.abs((places[:, None] - places + combs.spacing / 2) % combs.spacing - combs.spacing / 2)
    is_taken = (distances[:, are_certain] < _CROWDING).any(axis=1)
    return np.flatnonzero(are_certain | ~is_taken)


def _settled(windows: Array, combs: Combs, offsets: Array, users: Array, spurs: Array) -> tuple[WithoutSpurs, Array]:
    """Move the `offsets` of `users` to where they explain the most. Returns that fit, and the doubt in each."""
    for _ in range(_NEWTON_STEPS):
        fit = WithoutSpurs(windows, Separator(combs, offsets, users), spurs)
        steps, doubts = newton_step(fit)
        is_heard = np.isin(users, _heard(fit))
        if (np.abs(steps) < doubts)[is_heard].all():
            break
        offsets[users] += steps * is_heard
    return fit, doubts


def _heard(fit: WithoutSpurs) -> Array:
    space = fit.space
    separator = space.separator
    users, slots, antennas, tones = fit.values.shape
    shapes = (separator.combs.length - space.spare) / users
    levels = power(space.near_part(fit.values)).sum(axis=(1, 2, 3)) / (slots * antennas * shapes)
    noises = power(fit.left).mean() * tones / space.spare * separator.noise_gains
    least = _LEAST_HEARD + HEARD_DEVIATIONS / np.sqrt(slots * antennas * shapes)
    return separator.users[levels > least * noises + NEGLIGIBLE_RESIDUAL * levels.max()]
