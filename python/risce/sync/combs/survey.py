"""What a survey of a wideband frame's windows finds: the users' offsets, the spurs, and the receiver's own faults."""

import numpy as np

from risce._arrays import Array, power
from risce.sync.combs.offsets import locate, newton_step, own_reach
from risce.sync.combs.separation import Separator
from risce.sync.combs.spurs import WithoutSpurs, find_spurs
from risce.sync.despreading import NEGLIGIBLE_RESIDUAL, find_spoilt
from risce.sync.front_end import faultless, fit_front_end, straightened_windows
from risce.sync.shapes import CombUsers, Tones
from risce.sync.tuning import Tuning, front_end_findings, spur_findings
from risce.waveform.combs import Combs

# So many windows show all that a survey looks for.
_WINDOWS = 48
_NEWTON_STEPS = 8
# The codes must fit this many times better with I and Q exchanged for that to be believed. Short of it, there is doubt.
_CLEARLY_SWAPPED = 1.3
_ABOUT_AS_GOOD = 0.9
# A user is heard when its tones hold this many times the noise, and more with few windows.
_LEAST_HEARD = 1.2
_HEARD_DEVIATIONS = 5
# In cycles a window. Keeping a place for a silent user this close to another would cost that one over 2 dB.
_CROWDING = 0.5


def nominal_tuning(combs: Combs, antennas: int) -> Tuning:
    """What the link file alone says."""
    users = len(combs.bins)
    tones = Tones(combs.frequencies[:, 0], np.zeros(users), np.zeros(users), own_reach(combs), np.zeros(0))
    return Tuning(tones, faultless(antennas), combs=_found_users(np.arange(users), np.full(users, tones.reach)))


def survey_combs(windows: Array, combs: Combs, earlier: Tuning) -> Tuning:
    """Tune to `windows` (S, K, T) as they were received. Where they leave doubt, the `earlier` tuning decides."""
    windows = windows[np.linspace(0, len(windows) - 1, min(len(windows), _WINDOWS)).astype(int)]
    scale = float(np.abs(windows).max())
    if not scale > np.finfo(np.float32).tiny:
        return earlier
    windows = windows / scale
    located, mirror = (locate(each, combs, earlier.tones.offsets) for each in (windows, windows.conj()))
    # Nobody exchanges I and Q while a link runs.
    is_swapped = mirror.score > (_ABOUT_AS_GOOD if earlier.front_end.is_swapped else _CLEARLY_SWAPPED) * located.score
    is_nearer = np.abs(mirror.offsets).max() < np.abs(located.offsets).max() - own_reach(combs)
    mirror_fits = not is_swapped and is_nearer and mirror.score > _ABOUT_AS_GOOD * located.score
    located = mirror if is_swapped else located
    if not located.is_heard:
        return earlier

    offsets = located.offsets.copy()
    front_end = faultless(windows.shape[1], is_swapped)
    users = _apart(combs, offsets, located.are_certain)
    fit = find_spurs(straightened_windows(windows, front_end), Separator(combs, offsets, users))
    windows = windows[spoilt_excess(fit) == 0]
    oriented = straightened_windows(windows, front_end)
    fit, _ = _settled(oriented, combs, offsets, users, fit.spurs)
    if len(heard := _heard(fit)):
        # A weak user may have been looked for in the wrong place. With the others gone, it shows in the usual one.
        offsets[np.setdiff1d(users, heard)] = np.median(offsets[heard])
        users = _apart(combs, offsets, np.isin(np.arange(len(offsets)), heard))
        fit, _ = _settled(oriented, combs, offsets, users, fit.spurs)
    if not len(users := _heard(fit)):
        return earlier
    fit = find_spurs(oriented, Separator(combs, offsets, users))
    front_end = fit_front_end(windows, fit.outside, fit.space.spare, is_swapped)
    windows = straightened_windows(windows, front_end)
    fit, doubts = _settled(windows, combs, offsets, users, find_spurs(windows, fit.space.separator).spurs)

    findings = spur_findings(fit.spurs, scale**2 * power(fit.amplitudes).mean(axis=(0, 1)), combs.length)
    findings = front_end_findings(findings, front_end, windows)
    is_unexpected = np.abs(offsets - earlier.tones.offsets).max() > own_reach(combs)
    in_doubt = located.has_rival and len(users) < len(offsets) and (is_unexpected or earlier.findings.users_in_doubt)
    return Tuning(
        earlier.tones._replace(offsets=offsets, centres=offsets, others=fit.spurs),
        front_end._replace(cubic=front_end.cubic / scale**2),
        findings=findings._replace(mirror_fits=mirror_fits, users_in_doubt=bool(in_doubt)),
        combs=_found_users(users, doubts),
    )


def spoilt_excess(fit: WithoutSpurs) -> Array:
    """(S,): how much more than the usual noise each window has, in one sample."""
    antennas = fit.left.shape[1]
    spare = antennas * max(fit.space.spare - len(fit.spurs), 1)
    return find_spoilt(_energies(fit.left) / spare, spare, float(_energies(fit.windows).mean() / fit.windows[0].size))[
        1
    ]


def _energies(windows: Array) -> Array:
    parts = windows.reshape(len(windows), -1).view(np.float32)
    return np.einsum("sp,sp->s", parts, parts).astype(float)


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
    least = _LEAST_HEARD + _HEARD_DEVIATIONS / np.sqrt(slots * antennas * shapes)
    return separator.users[levels > least * noises + NEGLIGIBLE_RESIDUAL * levels.max()]
