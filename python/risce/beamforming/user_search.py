"""Choosing the users, their powers and the pattern together, for the highest sum of rates times priorities.

Two candidates are always there: every user at once under the "rate" pattern, and each user alone under its own "gain"
pattern. From the best of them, and from the last choice, one user at a time joins, leaves or takes another's place,
for as long as that pays. Each group of users is judged under a pattern and powers of its own.
"""

from collections.abc import Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np

from risce._arrays import TINY, Array, power
from risce.beamforming.downlink import scaled_downlink
from risce.beamforming.powers import share_power
from risce.beamforming.precoders import precoder, sinr
from risce.beamforming.rate import refine
from risce.beamforming.searches import gain_pattern, rate_pattern
from risce.beamforming.subcarriers import Paths
from risce.beamforming.weights import stream_gains, unit_columns

Group = tuple[int, ...]
"""Users who are served at once, in rising order."""

# Without noise every rate would be infinite. This share of the strongest user's power picks the limit of high SNR.
_LEAST_NOISE = 1e-14
# A user who adds less than this share of what the best one does is on its way out, and only costs the others a null.
_LEAST_WORTH = 1e-3
# A step tries no more users to join, to leave and to change places than this each, so that many users stay affordable.
_TRIED_USERS = 3
# A group that gains less than this share is no reason for another step.
_PROGRESS = 1e-3
# This many subcarriers are enough to find a pattern by which to judge a group.
_SAMPLED_SUBCARRIERS = 12
# A fair link comes back to the same groups. This many keep their patterns, which spares each a cold search.
_REMEMBERED_GROUPS = 32


class Problem(NamedTuple):
    """All that a choice depends on."""

    paths: Paths
    noise_var: float
    error_var: float
    precoder: str
    states: Array | None
    priorities: Array  # (M,): what a bit is worth at each user; 0 leaves it out


class Choice(NamedTuple):
    """A pattern, and who is served under it."""

    value: float  # priorities @ rates
    group: Group
    pattern: Array
    powers: Array | None  # (M,); None is the precoder's own scaling over all users
    rates: Array  # (M,), in bit/s/Hz


class Starts(NamedTuple):
    """What one search leaves to the next."""

    everyone: Array | None  # the "rate" pattern
    patterns: dict[Group, Array]
    chosen: tuple[Group, ...] = ()  # the groups that were served lately, newest first


def lone_rate_limits(paths: Paths, noise_var: float, states: Array | None) -> Array:
    """(M,): rates that no pattern exceeds, since they take every path to a user to add up in phase."""
    largest = 1.0 if states is None else np.abs(states).max()
    lengths = np.sqrt(power(paths.ris_to_bs).sum(axis=1, keepdims=True))
    amplitudes = largest * (lengths @ np.abs(paths.users_to_ris))[:, 0] + np.sqrt(power(paths.direct).sum(axis=1))
    noise = max(noise_var, _LEAST_NOISE * amplitudes.max() ** 2, TINY)
    return np.log1p(amplitudes**2 / noise).mean(axis=0) / np.log(2)


def group_pattern(paths: Paths, noise_var: float, precoder: str, states: Array | None, start: Array | None) -> Array:
    """A full search for the pattern that serves all the users of `paths`, at about equal powers."""
    return rate_pattern(paths.levelled(), noise_var, precoder, states, start)


class UserSearch:
    """One search, which keeps the best choice that it has found for each group."""

    def __init__(self, problem: Problem, starts: Starts) -> None:
        self._problem = problem
        self._starts = starts
        self._sample = problem.paths.thinned(_SAMPLED_SUBCARRIERS).balanced()
        strongest = problem.paths.strengths().max()
        self._noise = max(problem.noise_var + problem.error_var, _LEAST_NOISE * strongest, TINY)
        self._limits = problem.priorities * lone_rate_limits(problem.paths, self._noise, problem.states)
        self._users: Group = tuple(np.flatnonzero(problem.priorities).tolist())
        self._found: dict[Group, Choice] = {}
        self._tried: set[Group] = set()

    def run(self) -> tuple[Choice, Starts]:
        """The best choice, and the starts for the next search."""
        problem = self._problem
        starts = self._starts
        paths = problem.paths.of_users(self._users)
        everyone = rate_pattern(paths, problem.noise_var, problem.precoder, problem.states, starts.everyone)
        together = self._judge(self._users, everyone)
        last = tuple(user for group in starts.chosen[:1] for user in group if user in self._users)
        if last:
            self._try(last, everyone)
        self._serve_alone()
        self._climb(self._best())
        if not last:
            self._climb(together)
        self._search_fully(self._best().group)
        best = max([self._best(), *self._unscaled(everyone)], key=_value)
        return best, self._next_starts(everyone, best.group)

    def _search_fully(self, group: Group) -> None:
        """Groups are compared on their nearest peaks. The winner gets a search for a higher one."""
        problem = self._problem
        start = self._starts.patterns.get(group) if group in self._starts.chosen else None
        paths = problem.paths.of_users(group)
        self._judge(group, group_pattern(paths, self._noise, problem.precoder, problem.states, start))

    def _next_starts(self, everyone: Array, winner: Group) -> Starts:
        chosen = tuple(dict.fromkeys([winner, *self._starts.chosen]))[:_REMEMBERED_GROUPS]
        patterns = {group: old for group, old in self._starts.patterns.items() if len(group) == 1 or group in chosen}
        patterns |= {group: choice.pattern for group, choice in self._found.items()}
        return Starts(everyone, patterns, chosen)

    def _best(self) -> Choice:
        return max(self._found.values(), key=_value)

    def _serve_alone(self) -> None:
        for user in sorted(self._users, key=lambda user: -self._limits[user]):
            if self._limits[user] > self._best().value:
                paths = self._problem.paths.of_users((user,))
                start = self._starts.patterns.get((user,))
                self._judge((user,), gain_pattern(paths, self._problem.states, start))

    def _climb(self, choice: Choice) -> None:
        while True:
            for group in (choice.group, *self._neighbours(choice)):
                self._try(group, choice.pattern)
            near = [self._found[group] for group in (choice.group, *self._neighbours(choice)) if group in self._found]
            better = max(near, key=_value)
            if better.value <= choice.value * (1 + _PROGRESS):
                return
            choice = better

    def _neighbours(self, choice: Choice) -> Iterator[Group]:
        """The most promising users join, the least rewarding leave, and the first of those changes places."""
        worth = self._problem.priorities * choice.rates
        inside = set(choice.group)
        leaving = sorted(inside, key=lambda user: worth[user])[:_TRIED_USERS]
        joining = sorted(set(self._users) - inside, key=lambda user: -self._limits[user])[:_TRIED_USERS]
        groups = [inside - {user} for user in leaving]
        groups += [inside | {user} for user in joining]
        groups += [(inside - {leaving[0]}) | {user} for user in joining]
        return (tuple(sorted(group)) for group in groups if group)

    def _try(self, group: Group, near: Array) -> None:
        """Judge `group` on the peak next to its last pattern, or next to `near` if it has none."""
        if group in self._tried or self._limits[list(group)].sum() < self._best().value:
            return
        self._tried.add(group)
        problem = self._problem
        downlink = scaled_downlink(*self._sample.of_users(group).levelled(), self._noise, problem.precoder)
        pattern, _, _ = refine(downlink, problem.states, self._starts.patterns.get(group, near))
        self._judge(group, pattern)

    def _judge(self, group: Group, pattern: Array) -> Choice:
        """Share the power, and return the best choice so far for the users who are left with any."""
        problem = self._problem
        members = list(group)
        band = problem.paths.of_users(group).under(pattern)
        weights = precoder(band, problem.precoder, problem.noise_var, problem.error_var)
        gains = stream_gains(band, unit_columns(weights))
        own_scaling = power(weights).sum(axis=1).mean(axis=0)
        shares, rates = share_power(gains, self._noise, problem.priorities[members], own_scaling)
        worth = problem.priorities[members] * rates
        is_kept = (shares > 0) & (worth >= _LEAST_WORTH * worth.max())
        kept = tuple(compress(group, is_kept))
        if kept != group:
            return self._judge(kept, pattern)
        value = float(worth.sum())
        choice = Choice(value, group, pattern, self._of_all(members, shares), self._of_all(members, rates))
        self._found[group] = max(self._found.get(group, choice), choice, key=_value)
        return self._found[group]

    def _unscaled(self, pattern: Array) -> Iterator[Choice]:
        """The precoder's own scaling differs between subcarriers, which no shares can copy."""
        problem = self._problem
        if len(self._users) == len(problem.priorities):
            band = problem.paths.under(pattern)
            weights = precoder(band, problem.precoder, problem.noise_var, problem.error_var)
            rates = np.log1p(sinr(band, weights, self._noise)).mean(axis=0) / np.log(2)
            yield Choice(float(problem.priorities @ rates), self._users, pattern, None, rates)

    def _of_all(self, members: list[int], values: Array) -> Array:
        spread = np.zeros(len(self._problem.priorities))
        spread[members] = values
        return spread


def _value(choice: Choice) -> float:
    return choice.value
