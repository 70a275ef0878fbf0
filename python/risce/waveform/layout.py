"""The order of a frame's slots and the pattern in each."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from risce._arrays import Array
from risce.model.pattern_table import PatternTable
from risce.model.states import random_patterns, random_table, realise
from risce.settings.document import Settings

# For each length, a feedback tap that gives a maximal-length sequence.
_TAPS = {31: 2, 63: 1, 127: 1}


class Slot(IntEnum):
    """What a slot's pattern is for."""

    SYNC = 0  # marks the start of a frame
    TRAINING = 1  # the estimate is fitted to these
    REFERENCE = 2  # always the same pattern, which shows how the phases drift
    CHECK = 3  # left out of the fit, to test it
    HOLD = 4  # the pattern that beamforming has chosen


@dataclass(frozen=True, eq=False)
class Layout:
    """sync, then training and check with a reference every few slots, then hold, and a last reference."""

    kinds: Array
    """(S,) of `Slot`."""
    table: PatternTable
    """(S, N). Hold slots carry the reference pattern."""
    sync_signs: Array
    guard: int
    pilot_length: int

    @property
    def patterns(self) -> Array:
        """`table` as one array."""
        return self.table.whole

    @cached_property
    def slot_length(self) -> int:
        return self.guard + self.pilot_length

    @cached_property
    def samples(self) -> int:
        return len(self.kinds) * self.slot_length

    @cached_property
    def _slots(self) -> list[Array]:
        return [np.flatnonzero(self.kinds == kind) for kind in Slot]

    def slots(self, kind: Slot) -> Array:
        """The positions of the slots of one kind."""
        return self._slots[kind]

    @cached_property
    def averages(self) -> Array:
        """(3, S): the weights that average the reference slots, the even hold slots and the odd ones."""
        hold = self.slots(Slot.HOLD)
        groups = self.slots(Slot.REFERENCE), hold[::2], hold[1::2]
        weights = np.zeros((len(groups), len(self.kinds)), np.complex64)
        for row, slots in zip(weights, groups, strict=True):
            row[slots] = 1 / len(slots)
        return weights

    def patterns_of(self, kind: Slot) -> Array:
        return self.table[self.slots(kind)]

    @cached_property
    def reference(self) -> Array:
        """(N,)"""
        return self.table[-1]

    def holding(self, pattern: Array) -> Array:
        """`patterns`, with `pattern` in the hold slots."""
        patterns = self.patterns.copy()
        patterns[self.slots(Slot.HOLD)] = pattern
        return patterns


def slot_kinds(settings: Settings, patterns: int) -> Array:
    training = settings.training
    measured = np.repeat([Slot.TRAINING, Slot.CHECK], [patterns, training.check_slots])
    reference_places = np.arange(0, len(measured), training.reference_every)
    with_references = np.insert(measured, reference_places, Slot.REFERENCE)
    sync = np.full(training.sync_slots, Slot.SYNC)
    ending = [Slot.REFERENCE, *[Slot.HOLD] * training.hold_slots, Slot.REFERENCE]
    return np.concatenate([sync, with_references, ending]).astype(np.int64)


def frame_layout(settings: Settings, phi: PatternTable, short: bool = False) -> Layout:
    """The frame around the training patterns `phi`. A short frame announces itself by a reversed sync sequence."""
    training = settings.training
    states = settings.surface.coefficients()
    elements = settings.surface.elements
    kinds = slot_kinds(settings, len(phi))
    signs = m_sequence(training.sync_slots)
    if short:
        signs = signs[::-1].copy()
    sync = random_patterns("sync", training.seed, 1, elements, None)
    both_signs = PatternTable.of(realise(np.vstack([sync, -sync]), states))
    reference = random_table("reference", training.seed, 1, elements, states)
    check = random_table("check", training.seed, training.check_slots, elements, states)
    distinct = PatternTable.stack([reference, both_signs, phi, check])
    reference_row, positive_row, negative_row, first_training_row = range(4)
    rows = np.full(len(kinds), reference_row)
    rows[kinds == Slot.SYNC] = np.where(signs > 0, positive_row, negative_row)
    rows[kinds == Slot.TRAINING] = first_training_row + np.arange(len(phi))
    rows[kinds == Slot.CHECK] = first_training_row + len(phi) + np.arange(len(check))
    return Layout(kinds, distinct.rows(rows), signs, training.guard, settings.pilot_length)


def m_sequence(length: int) -> Array:
    """A maximal-length sequence of 1 and -1; empty for length 0."""
    # The same as scipy.signal.max_len_seq. Importing that would nearly double the time that a first link takes.
    order = length.bit_length()
    bits = [1] + [0] * (order - 1)
    while len(bits) < length:
        bits.append(bits[-order] ^ bits[-order + _TAPS[length]])
    return 1.0 - 2 * np.array(bits[:length])
