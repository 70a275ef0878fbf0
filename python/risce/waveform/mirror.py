"""When swapped I and Q cannot be seen. The swap conjugates the samples, which mirrors the spectrum."""

from functools import lru_cache

from risce._arrays import Array
from risce.waveform.layout import Layout

# Coefficients lie on one line if they stray from it by less than this share of their spread.
_ROUNDING = 1e-6

HIDDEN_SWAP = (
    "this link's tones mirror each other and its patterns are real, so samples with I and Q swapped would give the "
    "conjugate channels of other users, unnoticed; check the order of I and Q, or raise training.pilot_length"
)


@lru_cache(maxsize=1)
def patterns_hide_conjugation(layout: Layout) -> bool:
    """Whether conjugated patterns are the patterns again, but for a gain and a constant. Two states always are."""
    values = layout.table.used_values
    values = values - values.mean()
    return bool(abs(values @ values) >= (1 - _ROUNDING) * (values @ values.conj()).real)


def swap_is_hidden(layout: Layout, bins: Array) -> bool:
    mirrors = set(-bins.ravel() % layout.pilot_length)
    return mirrors == set(bins.ravel() % layout.pilot_length) and patterns_hide_conjugation(layout)
