"""The pairs of modulation and code that a burst may use, and the choice among them."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from risce._arrays import Array, decibels

# Which of the rate-1/2 code's bits are sent. Those for 2/3, 3/4 and 5/6 are Wi-Fi's, and that for 7/8 is DVB's.
PUNCTURING = {
    Fraction(1, 2): "11",
    Fraction(4, 7): "11111110",
    Fraction(2, 3): "1110",
    Fraction(3, 4): "111001",
    Fraction(5, 6): "1110011001",
    Fraction(7, 8): "11101010011001",
}


class Scheme(NamedTuple):
    """A modulation and a code rate."""

    bits: int
    """Coded bits on each subcarrier."""
    code_rate: Fraction
    least_sinr_db: float
    """Where it loses about 0.5 % of 1000-byte packets on a flat channel. `benchmarks/modem_schemes.py` measures it."""

    @property
    def efficiency(self) -> float:
        """Bits of data on each subcarrier."""
        return float(self.bits * self.code_rate)

    @property
    def name(self) -> str:
        modulation = {1: "BPSK", 2: "QPSK"}.get(self.bits, f"{2**self.bits}-QAM")
        return f"{modulation} {self.code_rate}"


# A header names a scheme by its place here, so a new one goes at the end.
SCHEMES = (
    Scheme(1, Fraction(1, 2), 2.0),
    Scheme(2, Fraction(1, 2), 4.6),
    Scheme(2, Fraction(2, 3), 6.3),
    Scheme(2, Fraction(3, 4), 7.3),
    Scheme(2, Fraction(7, 8), 9.2),
    Scheme(4, Fraction(1, 2), 10.3),
    Scheme(4, Fraction(4, 7), 11.5),
    Scheme(4, Fraction(2, 3), 12.8),
    Scheme(4, Fraction(3, 4), 13.9),
    Scheme(4, Fraction(5, 6), 15.3),
    Scheme(6, Fraction(2, 3), 18.2),
    Scheme(6, Fraction(3, 4), 19.6),
    Scheme(6, Fraction(5, 6), 21.2),
    Scheme(8, Fraction(3, 4), 25.0),
    Scheme(8, Fraction(5, 6), 26.8),
)
STURDIEST = SCHEMES[0]


def best_scheme(sinrs: Array) -> Scheme | None:
    """The fastest scheme that subcarriers with these `sinrs` carry; None if even the sturdiest would fail."""
    equivalent = {bits: flat_equivalent_db(sinrs, bits) for bits in {scheme.bits for scheme in SCHEMES}}
    carried = [scheme for scheme in SCHEMES if equivalent[scheme.bits] >= scheme.least_sinr_db]
    return max(carried, key=lambda scheme: scheme.efficiency, default=None)


def flat_equivalent_db(sinrs: Array, bits: int) -> float:
    """The SINR of a flat channel on which the decoder errs as often.

    A bit is mistaken with a chance of about exp(-sinr / scale), where `scale` follows from the distance between
    neighbouring points. Averaging that chance lets the weakest subcarriers count the most.
    """
    scale = 1 if bits == 1 else 2 * (2**bits - 1) / 3
    weakest = sinrs.min()
    return float(decibels(weakest - scale * np.log(np.mean(np.exp((weakest - sinrs) / scale)))))
