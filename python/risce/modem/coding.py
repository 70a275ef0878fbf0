"""Between bytes and the points on the data subcarriers: scrambling, the code, interleaving and mapping."""

import math
from fractions import Fraction
from functools import cache
from typing import Protocol

import numpy as np

from risce._arrays import TINY, Array
from risce.modem.grid import random_bytes
from risce.modem.schemes import PUNCTURING, Scheme

MOST_BYTES = 2**15
"""In one burst."""
TAIL_BITS = 6
"""The zeros that bring the encoder back to its first state."""
# The decoder takes bytes, with this one for "unknown".
_UNKNOWN = 128
# A bit whose point lies on the nearest level is this far from it. More would saturate the decoder's 8-bit sums.
_SOFT_STEP = 56
# Neighbouring coded bits go this share of the band apart: the golden section never comes back to the same place.
_STRIDE = 0.382


class CodeParts(Protocol):
    """The rate-1/2 convolutional code and the constellations. `blocks/code_parts.py` supplies GNU Radio's."""

    def encode(self, bits: Array) -> Array:
        """Two coded bits for each of `bits` and for each tail bit."""

    def decode(self, soft_bits: Array) -> Array:
        """The reverse, from bytes that run from 0, surely a zero, to 255."""

    def points(self, bits: int) -> Array:
        """Gray-coded square QAM of unit power, whose first half of the bits sets the real part; for one bit, BPSK."""


class Coder:
    """One user's coding. Each user has its own scrambler, so that the others' symbols look like noise to it."""

    def __init__(self, parts: CodeParts, carriers: int, user: int) -> None:
        self._parts = parts
        self._carriers = carriers
        self._scrambler = random_bytes(f"scrambler {user}", 2 * MOST_BYTES)

    def symbols_for(self, size: int, scheme: Scheme) -> int:
        """The OFDM symbols that `size` bytes take."""
        if not size:
            return 0
        return math.ceil((8 * size + TAIL_BITS) / (self._carriers * scheme.bits * scheme.code_rate))

    def capacity(self, symbols: int, scheme: Scheme) -> int:
        """The bytes that fit in `symbols` OFDM symbols."""
        bits = math.floor(symbols * self._carriers * scheme.bits * scheme.code_rate) - TAIL_BITS
        return min(max(bits // 8, 0), MOST_BYTES)

    def encode(self, data: bytes, scheme: Scheme) -> Array:
        """The points (symbols, carriers)."""
        scrambled = np.frombuffer(data, np.uint8) ^ self._scrambler[: len(data)]
        coded = self._parts.encode(np.unpackbits(scrambled))
        sent = coded[_kept(scheme.code_rate)[: len(coded)]]
        room = self.symbols_for(len(data), scheme) * self._carriers * scheme.bits
        padding = self._scrambler[: room - len(sent)] & 1
        rows = np.concatenate([sent, padding]).reshape(-1, self._carriers * scheme.bits)
        interleaved = rows[:, np.argsort(_places(self._carriers, scheme.bits))]
        planes = interleaved.reshape(len(rows), scheme.bits, -1)
        labels = planes[:, 0]
        for plane in range(1, scheme.bits):
            labels = 2 * labels + planes[:, plane]
        return self._parts.points(scheme.bits)[labels]

    def decode(self, points: Array, sinrs: Array, scheme: Scheme, size: int) -> bytes:
        """`size` bytes from equalised `points` (symbols, carriers), trusting each subcarrier by its one of `sinrs`."""
        trust = (_SOFT_STEP * sinrs / max(float(np.median(sinrs)), TINY)).astype(np.float32)
        planes = self._soft_bits(points, scheme.bits) * trust + np.float32(_UNKNOWN)
        rows = np.clip(planes, 0, 255).astype(np.uint8).reshape(len(points), -1)
        sent = rows[:, _places(self._carriers, scheme.bits)].ravel()
        coded = np.full(2 * (8 * size + TAIL_BITS), _UNKNOWN, np.uint8)
        kept = _kept(scheme.code_rate)[: len(coded)]
        coded[kept] = sent[: np.count_nonzero(kept)]
        return (np.packbits(self._parts.decode(coded)) ^ self._scrambler[:size]).tobytes()

    def _soft_bits(self, points: Array, bits: int) -> Array:
        """(symbols, bits, carriers): how far each point lies on the side of a one, in half the distance of two levels.

        A Gray code mirrors its levels. So each bit's distance is the bit before's, folded at that bit's boundary.
        """
        constellation = self._parts.points(bits)
        unit = np.abs(constellation.real).min()
        axes = [points.real] if bits == 1 else [points.real, points.imag]
        planes = []
        for axis in axes:
            distance = axis / unit
            planes.append(distance)
            for level in reversed(range(1, bits // 2)):
                distance = np.float32(2**level) - np.abs(distance)
                planes.append(distance)
        return np.stack(planes, axis=1)


@cache
def _kept(code_rate: Fraction) -> Array:
    """Whether each coded bit of the longest burst is sent."""
    pattern = np.array([digit == "1" for digit in PUNCTURING[code_rate]])
    return np.resize(pattern, 2 * (8 * MOST_BYTES + TAIL_BITS))


@cache
def _places(carriers: int, bits: int) -> Array:
    """Where each coded bit of an OFDM symbol goes in its array (bits, carriers).

    The code mends errors that lie apart. So neighbours go to distant subcarriers, and to strong and weak bits in turn.
    """
    stride = round(_STRIDE * carriers)
    while math.gcd(stride, carriers) > 1:
        stride += 1
    turn, place = np.divmod(np.arange(carriers * bits), carriers)
    return (turn + place) % bits * carriers + place * stride % carriers
