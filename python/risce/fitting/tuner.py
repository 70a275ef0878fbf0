"""Finding a surface's best pattern from live readings of power, in as few as possible."""

import numpy as np
from numpy.typing import ArrayLike

from risce._arrays import TINY, Array, complex_array
from risce._errors import RisceError, choose
from risce.beamforming.gain import furthest_along
from risce.beamforming.searches import allowed_states
from risce.estimation.angles import squarest_shape
from risce.estimation.identifiability import require_counts
from risce.estimation.methods import checked_shape
from risce.fitting.magnitudes import LARGEST_DB, MagnitudeFit
from risce.fitting.patterns import NULL, PEAK, SEEKS, strongest_pattern, switched
from risce.settings.surface import MAX_BITS, uniform_states

# So many random patterns show the typical power, before there is a model.
_FIRST_READINGS = 8
# A round of the fit comes as often as this many multiplications a reading afford, which take about 10 ms.
_WORK_A_READING = 4e7
# It comes at the latest when this share of the readings is new.
_MOST_UNSEEN = 1 / 16
# The noise and the prior change slowly, and are learned in one round of so many.
_ROUNDS_A_LESSON = 8
# A draw is scaled to the size of what is known, so that each pattern's field is strong enough to have a known phase.
# Late in the search that would be many times the posterior's spread, and is held to this many.
_MOST_BOLDNESS = 2
# The field is aimed about this many radians off its best phase, or the readings would never show a better one.
_TURN = 0.6
# After readings that it has not followed, as on resuming, the fit needs so many rounds.
_CATCHING_UP = 40
# It has fallen behind when more than this share of the readings is new.
_BEHIND_SHARE = 1 / 8
# A null is sought within so many switches of the lowest reading so far.
_NULL_SWITCHES = 3
# A pattern is moved off any of so many latest ones. Reading those again could not show a confident model to be wrong.
_RECENT = 64
# A measured pattern overrules the model's when it reads higher by more than noise and drift would make it.
_CLEARLY_BETTER_DB = 1


class PowerTuner:
    """Call `ask` for a pattern, set it, and `tell` the power that it gives. `best` is the answer so far.

    Each pattern is the best one for a channel drawn from what the readings allow (Thompson sampling).

    bits, states: the elements have 2^bits evenly spaced phases, or else these measured coefficients.
    surface_shape: (rows, columns), with the elements row by row. It lets a few strong paths be found sooner.
    seek: "peak" for the most power, or "null" for the least.
    """

    def __init__(
        self,
        elements: int,
        bits: int | None = 1,
        surface_shape: tuple[int, int] | None = None,
        *,
        states: ArrayLike | None = None,
        seek: str = PEAK,
        seed: int = 0,
    ) -> None:
        require_counts(elements=elements)
        self._elements = int(elements)
        self._shape = checked_shape(surface_shape, self._elements) or squarest_shape(self._elements)
        allowed = allowed_states(bits, states)
        self._states = uniform_states(MAX_BITS) if allowed is None else allowed
        if not self._states.var() > 0:
            raise RisceError("states must hold at least two different coefficients")
        self._seek = choose("seek", seek, SEEKS)
        self._rng = np.random.default_rng(seed)
        self._patterns: list[Array] = []
        self._readings: list[float] = []
        self._asked: Array | None = None
        self._best: tuple[Array, float] | None = None
        self._fit: MagnitudeFit | None = None
        self._fitted = 0
        self._rounds = 0

    @property
    def readings(self) -> int:
        """How many have been told."""
        return len(self._readings)

    def ask(self) -> Array:
        """The coefficients (N,) to try next. They stay the same until `tell` is called."""
        if self._asked is None:
            self._asked = self._next_pattern()
        return self._asked.copy()

    def tell(self, power_db: float, pattern: ArrayLike | None = None) -> None:
        """The power in dB, on any reference, under the pattern last asked for, or else under `pattern`."""
        try:
            reading = float(power_db)
        except (TypeError, ValueError):
            reading = np.nan
        if not abs(reading) < LARGEST_DB:
            raise RisceError(f"power_db must be a finite number of dB, not {power_db!r}; take the reading again")
        tried = self._asked if pattern is None else complex_array("pattern", pattern, "elements")
        if tried is None:
            raise RisceError("there is no pattern for this reading; call ask() before each tell()")
        if len(tried) != self._elements:
            raise RisceError(f"pattern has {len(tried)} coefficients; give one for each of {self._elements} elements")
        self._patterns.append(tried.copy())
        self._readings.append(reading)
        self._best = None
        self._asked = None

    @property
    def best(self) -> Array:
        """The coefficients (N,) that are expected to do best."""
        return self._answer()[0].copy()

    @property
    def best_db(self) -> float:
        """The power that is expected of `best`; NaN before the first reading."""
        return self._answer()[1]

    def _answer(self) -> tuple[Array, float]:
        if not self._readings:
            return self.ask(), np.nan
        self._best = self._best or self._find_best()
        return self._best

    def _find_best(self) -> tuple[Array, float]:
        fit = self._current_fit()
        if fit is None or self._seek == NULL:
            row = int(np.argmax(self._readings) if self._seek == PEAK else np.argmin(self._readings))
            return self._patterns[row], self._readings[row]
        pattern = strongest_pattern(fit.channel[:-1, None], fit.channel[-1:], self._states)
        own = self._readings_of(pattern)
        if len(own) > 1:
            # A pattern that has been read again and again needs no model, and nor does one that beats it as often.
            rival = self._patterns[int(np.argmax(self._readings))]
            rivals = self._readings_of(rival)
            is_beaten = len(rivals) > 1 and np.median(rivals) > np.median(own) + _CLEARLY_BETTER_DB
            return (rival, float(np.median(rivals))) if is_beaten else (pattern, float(np.median(own)))
        magnitude = fit.magnitudes(pattern[None], fit.doubts(pattern[None])) * fit.gains(np.ones(1)) * fit.typical
        return pattern, float(20 * np.log10(magnitude[0]))

    def _readings_of(self, pattern: Array) -> Array:
        return np.array(self._readings)[(np.array(self._patterns) == pattern).all(axis=1)]

    def _next_pattern(self) -> Array:
        fit = self._current_fit()
        if fit is None:
            return self._rng.choice(self._states, self._elements)
        draw = fit.draw(self._rng)
        if self._seek == NULL:
            channel = fit.channel + draw
            pattern = switched(self.best, channel[:-1, None], channel[-1:], self._states, NULL, _NULL_SWITCHES)
            return self._novel(pattern)
        known = float(np.linalg.norm(fit.channel[:-1]) / (np.linalg.norm(draw[:-1]) + TINY))
        channel = fit.channel + min(known, _MOST_BOLDNESS) * draw
        turn = np.exp(1j * _TURN * min(known, 1) ** 2 * self._rng.standard_normal())
        return self._novel(furthest_along(channel[:-1].conj() * fit.fields(self.best) * turn, self._states))

    def _novel(self, pattern: Array) -> Array:
        """Switch elements at random, in place, until `pattern` is none of the recent ones."""
        for _ in range(_RECENT):
            if not (pattern == np.array(self._patterns[-_RECENT:])).all(axis=1).any():
                break
            pattern[self._rng.integers(self._elements)] = self._rng.choice(self._states)
        return pattern

    def _current_fit(self) -> MagnitudeFit | None:
        count = len(self._readings)
        if count < _FIRST_READINGS:
            return None
        unseen = count - self._fitted
        size = 2 * self._elements
        interval = min(count * size * min(count, size) / _WORK_A_READING, _MOST_UNSEEN * count)
        if self._fit is not None and unseen < max(int(interval), 1):
            return self._fit
        magnitudes = 10 ** (np.array(self._readings) / 20)
        if self._fit is None:
            self._fit = MagnitudeFit(self._shape, float(self._states.var()), magnitudes[:_FIRST_READINGS], self._rng)
        phi = np.array(self._patterns)
        times = np.linspace(0, 1, count)
        is_behind = unseen > max(_BEHIND_SHARE * count, _FIRST_READINGS)
        for _ in range(_CATCHING_UP if is_behind else 1):
            self._rounds += 1
            self._fit.improve(phi, magnitudes, times, learns=self._rounds % _ROUNDS_A_LESSON == 0)
        self._fitted = count
        return self._fit
