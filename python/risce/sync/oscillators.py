"""Each user's frequency offset and phase drift, from the slots that repeat a pattern."""

import numpy as np

from risce._arrays import TINY, Array
from risce._compiled import borrowing, compiled
from risce.sync.arithmetic import energy, inner, phasor, phasors
from risce.sync.shapes import GROUPS

# The search's step turns the last repeated slot by this many radians, which cannot step over the peak.
_SEARCH_STEP = 1.5
# Half a step from a peak, the score is lower by no more than this share, which is sin^2(step / 4).
_GRID_LOSS = 0.14
# The search goes this many standard deviations from the guess, and takes at most this many steps either way.
_SEARCH_DEVIATIONS = 4.5
_MAX_SEARCH = 2**15
# Newton's method then needs few steps, and is done when one is this share of the search's.
_NEWTON_STEPS = 3
_NEWTON_DONE = 0.1
# A reference weaker than this many times the noise has too poor a phase to follow.
_LEAST_REFERENCE_SNR = 10
# Drift is believed only if it explains the references this much better (twice the log-likelihood).
_DRIFT_EVIDENCE = 5.0
# The walks that are tried: their variance from one reference to the next, over that of a reference's noise.
_DRIFT_RATES = 4.0 ** np.arange(-2, 6)
# A walk that is this much worse than the best is past the peak, and so are all stronger ones.
_PAST_THE_PEAK = 3 * _DRIFT_EVIDENCE
# The filter multiplies up its terms to save logarithms, and takes one before the product could overflow.
_LARGEST_PRODUCT = 1e200
# A steady oscillator gives one phase for all slots, but for rounding.
_NO_DRIFT = 1e-12


@compiled
def find_offset(
    values: Array, times: Array, groups: Array, noise: float, guess: float, precision: float, reach: float
) -> float:
    """The frequency near `guess` at which the repeated slots' `values` (R, K) add up best.

    `precision` is the guess's, and the search stays within `reach` of it. The guess, taken within slots,
    is coarse but has no aliases; the repeated slots are precise but do.
    """
    counts = np.zeros(GROUPS)
    for group in groups:
        counts[group] += 1
    spacing = _SEARCH_STEP / (times[-1] - times[0])
    width = min(reach, _SEARCH_DEVIATIONS / np.sqrt(precision + TINY))
    steps = int(min(max(width / spacing, 1), _MAX_SEARCH))
    turns = phasors(steps * spacing - guess, times)
    step_turns = phasors(-spacing, times)
    sums = np.empty((GROUPS, values.shape[1]), np.complex128)
    scores = np.empty(2 * steps + 1)
    for index in range(len(scores)):
        _add_up(values, turns, groups, sums)
        scores[index] = _coherent_power(sums, counts) - 0.5 * noise * precision * ((index - steps) * spacing) ** 2
        for slot in range(len(times)):
            turns[slot] *= step_turns[slot]

    # An alias that lies on the grid can outscore the true peak between two steps, so each rival is climbed first.
    rivals = _rival_peaks(scores)
    best = guess
    best_score = -np.inf
    for index in rivals:
        peak = _climb(values, times, groups, counts, noise * precision, guess, guess + (index - steps) * spacing)
        if len(rivals) == 1:
            return peak
        _add_up(values, phasors(-peak, times), groups, sums)
        score = _coherent_power(sums, counts) - 0.5 * noise * precision * (peak - guess) ** 2
        if score > best_score:
            best = peak
            best_score = score
    return best


@compiled
def _rival_peaks(scores: Array) -> Array:
    """The places of the local maxima that might be the highest between the grid's steps."""
    least = (1 - _GRID_LOSS) * scores.max()
    places = np.empty(len(scores), np.int64)
    count = 0
    for index in range(len(scores)):
        has_risen = index == 0 or scores[index] > scores[index - 1]
        will_fall = index == len(scores) - 1 or scores[index] >= scores[index + 1]
        if has_risen and will_fall and scores[index] >= least:
            places[count] = index
            count += 1
    return places[:count]


@compiled
def _climb(values: Array, times: Array, groups: Array, counts: Array, pull: float, guess: float, start: float) -> float:
    """Newton's method from `start`. `pull` is the weight of `guess`."""
    spacing = _SEARCH_STEP / (times[-1] - times[0])
    sums = np.empty((GROUPS, values.shape[1]), np.complex128)
    centres = np.zeros(GROUPS)
    for slot in range(len(times)):
        centres[groups[slot]] += times[slot] / counts[groups[slot]]
    peak = start
    for _ in range(_NEWTON_STEPS):
        turns = phasors(-peak, times)
        _add_up(values, turns, groups, sums)
        slope = 0.5 * pull * (guess - peak)
        curvature = 0.5 * pull + TINY
        for slot in range(len(times)):
            group = groups[slot]
            lever = times[slot] - centres[groups[slot]]
            slope += lever * (inner(sums, group, values, slot) * turns[slot]).imag / counts[group]
            curvature += lever**2 * inner(sums, group, sums, group).real / counts[group] ** 2
        peak += min(max(slope / curvature, -spacing), spacing)
        if abs(slope / curvature) < _NEWTON_DONE * spacing:
            break
    return peak


@compiled
@borrowing
def _coherent_power(sums: Array, counts: Array) -> float:
    total = 0.0
    for group in range(GROUPS):
        total += inner(sums, group, sums, group).real / max(counts[group], 1)
    return total


@compiled
@borrowing
def _add_up(values: Array, turns: Array, groups: Array, sums: Array) -> None:
    sums.fill(0)
    for slot in range(len(values)):
        group = np.uint64(groups[slot])
        turn = turns[slot]
        for antenna in range(values.shape[1]):
            sums[group, antenna] += values[slot, antenna] * turn


@compiled
def remove_drift(z: Array, user: int, times: Array, references: Array, varied: Array, noise: float) -> float:
    """Take one user's drift out of z (S, K, M), keeping its mean phase over the `varied` slots.

    Returns the largest step in phase from one of `references` to the next.
    """
    values = np.empty((len(references), z.shape[1]), np.complex128)
    for index, slot in enumerate(references):
        for antenna in range(z.shape[1]):
            values[index, antenna] = z[slot, antenna, user]
    drift = find_drift(values, times[references], noise)
    phases = np.empty(len(times))
    before = 0
    largest = 0.0
    for slot in range(len(times)):
        if slot > references[before + 1] and before + 2 < len(references):
            before += 1
        first = times[references[before]]
        last = times[references[before + 1]]
        step = drift[before + 1] - drift[before]
        phases[slot] = drift[before] + step * min(max((times[slot] - first) / (last - first), 0), 1)
        largest = max(largest, abs(step))
    if largest < _NO_DRIFT:
        return largest
    turns = phasors(-1.0, phases - phases[varied].sum() / len(varied))
    for slot in range(len(times)):
        for antenna in range(z.shape[1]):
            z[slot, antenna, user] *= np.complex64(turns[slot])
    return largest


@compiled
def find_drift(references: Array, times: Array, noise: float) -> Array:
    """The phase at each of `references` (R, K), which are already free of the frequency offset.

    The phase is taken to be a random walk, whose strength is chosen by likelihood. With no sign of a
    walk the answer is zero, so a steady oscillator pays nothing for the references' noise.
    """
    mean = references[:1].copy()
    phases = np.zeros(len(times))
    for slot in range(1, len(times)):
        # Each against the mean of those before it, turned back: this unwraps and never adds up errors.
        change = np.angle(inner(mean, 0, references, slot) * phasor(-phases[slot - 1]))
        phases[slot] = phases[slot - 1] + change
        turn = phasor(-phases[slot])
        for antenna in range(mean.shape[1]):
            mean[0, antenna] += (references[slot, antenna] * turn - mean[0, antenna]) / (slot + 1)
    smoothed = np.zeros(len(times))
    variances = np.empty(len(times))
    if energy(mean[0]) < _LEAST_REFERENCE_SNR * noise:
        return smoothed
    variance = noise / (2 * energy(mean[0]))
    unit = variance * (len(times) - 1) / (times[-1] - times[0])
    best_rate = 0.0
    best_cost = _filter(phases, times, variance, 0.0, smoothed, variances) - _DRIFT_EVIDENCE
    for rate in unit * _DRIFT_RATES:
        cost = _filter(phases, times, variance, rate, smoothed, variances)
        if cost < best_cost:
            best_rate = rate
            best_cost = cost
        elif cost > best_cost + _PAST_THE_PEAK:
            break
    _filter(phases, times, variance, best_rate, smoothed, variances)
    for slot in range(len(times) - 2, -1, -1):
        gain = variances[slot] / (variances[slot] + best_rate * (times[slot + 1] - times[slot]))
        smoothed[slot] += gain * (smoothed[slot + 1] - smoothed[slot])
    return smoothed


@compiled
@borrowing
def _filter(phases: Array, times: Array, variance: float, rate: float, means: Array, variances: Array) -> float:
    """A Kalman filter for a random walk in noise. Returns -2 log-likelihood, up to a constant."""
    means[0] = phases[0]
    variances[0] = variance
    cost = 0.0
    widening = 1.0
    for slot in range(1, len(phases)):
        expected = variances[slot - 1] + rate * (times[slot] - times[slot - 1])
        surprise = phases[slot] - means[slot - 1]
        spread = expected + variance
        means[slot] = means[slot - 1] + expected / spread * surprise
        variances[slot] = expected * variance / spread
        cost += surprise**2 / spread
        widening *= spread / variance
        if widening > _LARGEST_PRODUCT or slot == len(phases) - 1:
            cost += np.log(widening)
            widening = 1.0
    return cost
