"""A radio's spectrum with the pilots marked, as a picture and as text."""

from pathlib import Path

import numpy as np

from risce._arrays import Array
from risce._files import atomic_write
from risce.link import Link
from risce.reporting.levels import Levels

_COLUMNS = 64
_ROWS = 8


def pilots_hz(link: Link) -> Array:
    """(M, tones)"""
    return link.tone_bins.reshape(link.users, -1) * link.sample_rate / link.settings.pilot_length


def spectrum_lines(link: Link, levels: Levels) -> list[str]:
    """The strongest antenna at each frequency, over a row with each user's number where its pilots should be."""
    heights = np.array([part.max() for part in np.array_split(levels.spectrum_dbfs.max(axis=0), _COLUMNS)])
    edges = np.linspace(heights.max() + 1, min(heights.min(), heights.max() - _ROWS) - 1, _ROWS + 1)[1:]
    lines = [f"{edge:5.0f} |" + "".join(np.where(heights > edge, "#", " ")) for edge in edges]
    marks = np.full(_COLUMNS, " ")
    for user, tones in enumerate(pilots_hz(link)):
        columns = ((tones / link.sample_rate + 1 / 2) * _COLUMNS).astype(int) % _COLUMNS
        marks[columns] = np.where(marks[columns] == " ", str(user % 10), "*")
    edge = f"{link.sample_rate / 2000:g} kHz"
    return [*lines, "pilots " + "".join(marks), " " * 7 + f"-{edge}".ljust(_COLUMNS - len(edge)) + edge]


def draw_spectrum(link: Link, levels: Levels, path: Path, force: bool) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4), layout="constrained")
    axes = figure.subplots()
    for antenna, spectrum in enumerate(levels.spectrum_dbfs):
        axes.plot(levels.frequencies_hz / 1000, spectrum, linewidth=1, label=f"Antenna {antenna}")
    top = levels.spectrum_dbfs.max()
    for user, tones in enumerate(pilots_hz(link) / 1000):
        height = np.full(len(tones), top + 3 + 2 * user * bool(link.combs))
        axes.plot(tones, height, "v", color=f"C{link.antennas + user}", markersize=5, label=f"User {user}'s pilot")
    axes.set(xlabel="From the carrier (kHz)", ylabel="Power in a bin (dBFS)")
    axes.grid(color="0.9")
    figure.legend(loc="outside right upper", frameon=False)
    with atomic_write(path, force) as temporary:
        figure.savefig(temporary, dpi=150)
