"""Whole flowgraphs beside the release: their sample rates, and the delay from a frame to its precoder."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

import risce
from release import Rival, own_python, release_python
from risce._arrays import Array
from risce.simulation.propagator import Propagator
from timing import print_table

ROUNDS = 3
SECONDS = 2.0
LAB = """
users = 3
surface.bits = 1
simulation = { snr_db = 10, direct_db = 20 }
faults.frequency_offsets = [4000, -5000, 1234]
"""
WIDEBAND = {"sample_rate": 20e6, "training": {"tones": 52, "guard": 32}, "simulation": {"delay_spread": 50e-9}}
_FRAMES_IN_MEMORY = 32
_FRAMES_ON_DISK = 4000
_HEADER = "", "This version", "Release 0.1.0", "Ratio"


def _frames(keys: dict[str, Any], count: int) -> Iterator[Array]:
    link = risce.Link(**keys)
    air = Propagator(link)
    period = link.settings.pilot_length
    pilots = link.waveform(link.frame_length + period)
    for _ in range(count):
        air.play_frame(link.layouts[0].reference)
        yield air.propagate(pilots[:, air.time % period :][:, : link.frame_length])


@contextmanager
def _rivals() -> Iterator[tuple[Path, Rival, Rival]]:
    with (
        tempfile.TemporaryDirectory() as folder,
        release_python() as release,
        closing(Rival(own_python())) as ours,
        closing(Rival(release)) as theirs,
    ):
        yield Path(folder), ours, theirs


def _row(name: str, unit: str, measure: Callable[[Rival], float], *rivals: Rival) -> tuple[str, ...]:
    """The medians of rounds in which the rivals take turns, and the median of the rounds' ratios."""
    rounds = np.array([[measure(rival) for rival in rivals] for _ in range(ROUNDS)])
    ours, theirs = np.median(rounds, axis=0)
    return name, f"{ours:.3g} {unit}", f"{theirs:.3g} {unit}", f"{np.median(rounds[:, 0] / rounds[:, 1]):.2f}"


def simulated_link() -> None:
    with _rivals() as (_, *rivals):
        row = _row("The simulated link", "MS/s", lambda rival: rival("simulated", SECONDS) / 1e6, *rivals)
    print_table("The default link", _HEADER, [row])


def _in_memory(folder: Path, keys: dict[str, Any]) -> str:
    path = folder / f"{len(keys)} keys.npy"
    np.save(path, np.hstack(list(_frames(keys, _FRAMES_IN_MEMORY))))
    return str(path)


def _sustained(rival: Rival, keys: dict[str, Any], samples: str) -> float:
    """In MS/s, by bisection to within 7 %."""
    low = 0.5
    high = 40.0
    for _ in range(6):
        middle = np.sqrt(low * high)
        keeps_up = rival("keeps_up", keys | {"sample_rate": 1e6 * middle}, samples, SECONDS)
        low, high = (middle, high) if keeps_up else (low, middle)
    return low


def base_station() -> None:
    with _rivals() as (folder, *rivals):
        samples = _in_memory(folder, {})
        rows = [
            _row("Sustained", "MS/s", lambda rival: _sustained(rival, {}, samples), *rivals),
            _row("Flat out", "MS/s", lambda rival: rival("flat_out", {}, samples, SECONDS) / 1e6, *rivals),
        ]
    print_table("The base station", _HEADER, rows)


def delay() -> None:
    with _rivals() as (folder, *rivals):
        samples = _in_memory(folder, {})
        delays: dict[Rival, list[float]] = {rival: [] for rival in rivals}
        for rival in rivals * ROUNDS:
            delays[rival] += rival("delays", {"sample_rate": 4e6}, samples, SECONDS)
    rows = []
    for name, percent in (("Median", 50), ("99th percentile", 99)):
        new, old = (1e3 * np.percentile(each, percent) for each in delays.values())
        rows.append((name, f"{new:.3g} ms", f"{old:.3g} ms", f"{new / old:.2f}"))
    print_table("From a frame's last sample to its precoder, at 4 MS/s", _HEADER, rows)


def wideband() -> None:
    with _rivals() as (folder, ours, _):
        links = cycle([(keys, _in_memory(folder, keys)) for keys in (WIDEBAND, {})])
        row = _row("Sustained", "MS/s", lambda rival: _sustained(rival, *next(links)), ours, ours)
    print_table("The base station of a wideband link", ("", "52 tones", "One tone", "Ratio"), [row])


def from_files() -> None:
    with _rivals() as (folder, *rivals):
        link_file = str(folder / "lab.toml")
        Path(link_file).write_text(LAB)
        link = risce.Link.load(link_file)
        files = [str(folder / f"antenna{antenna}.cf32") for antenna in range(link.antennas)]
        for frame in _frames(link.to_dict(), _FRAMES_ON_DISK):
            for file, samples in zip(files, frame, strict=True):
                with Path(file).open("ab") as opened:
                    samples.tofile(opened)

        def over_stacking(rival: Rival) -> float:
            return rival("stacking", files) / rival("estimating", link_file, files)

        row = _row("`estimate`", "", over_stacking, *rivals)
    print_table("The speed on four cf32 files, over that of a block that only stacks them", _HEADER, [row])
