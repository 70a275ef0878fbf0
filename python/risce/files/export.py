"""What other equipment needs in order to play a link: the users' waveforms and the surface's patterns."""

import json
import math
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce._files import atomic_write, refuse_overlap
from risce.beamforming.amplitude import pilot_peak
from risce.files.results import files_of
from risce.files.sigmf_writing import META, global_fields
from risce.files.stored_link import store_link
from risce.link import Link
from risce.surfaces.base import to_hex
from risce.surfaces.wiring import Wiring, grid_positions, live_elements
from risce.waveform.layout import Slot

FORMAT_VERSION = 1
# 3 dB below full scale leaves room for the overshoot of a radio's interpolation filters.
_PEAK = 0.7
# Signal generators refuse very short waveforms.
_LEAST_SAMPLES = 4096
_DATATYPES = {"cf32": "cf32_le", "sc16": "ci16_le"}
_OURS = re.compile(r"user\d+\.(cf32|sc16)(\.sigmf-meta)?|patterns\.hex")
_Content = Callable[[], Iterable[bytes]]


def export(link: Link, folder: Path, force: bool, other_inputs: Iterable[Path] = ()) -> tuple[list[str], list[str]]:
    """Write all the files or none. Return their names, and those of files left from another link's export."""
    contents: dict[str, _Content] = {}
    for user in range(link.users):
        for kind in _DATATYPES:
            contents[f"user{user}.{kind}"] = partial(_waveform, link, user, kind)
            contents[f"user{user}.{kind}{META}"] = partial(_waveform_metadata, link, user, kind)
    contents["patterns.csv"] = partial(_pattern_table, link)
    if link.settings.surface.state_bits == 1:
        contents["patterns.hex"] = lambda: (f"0x{to_hex(states)}\n".encode() for states in _device_patterns(link))
    contents["timing.json"] = partial(_timing, link)
    if folder.exists() and not folder.is_dir():
        raise RisceError(f"{folder} is a file; give a folder")
    refuse_overlap([folder / name for name in contents], [*files_of(link), *other_inputs])
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as pending:
        for name, content in contents.items():
            temporary = pending.enter_context(atomic_write(folder / name, force))
            with temporary.open("wb") as file:
                file.writelines(content())
    others = sorted(path.name for path in folder.iterdir() if path.name not in contents)
    return list(contents), list(filter(_OURS.fullmatch, others))


def _waveform_length(link: Link) -> int:
    period = link.settings.pilot_length
    return math.ceil(_LEAST_SAMPLES / period) * period


def _amplitude(link: Link) -> float:
    """The RMS that puts the pilots' peaks at `_PEAK`."""
    return round(_PEAK / pilot_peak(link), 4)


def _waveform(link: Link, user: int, kind: str) -> Iterator[bytes]:
    samples = link.waveform(_waveform_length(link))[user]
    parts = _amplitude(link) * samples.view(np.float32)
    if kind == "cf32":
        yield parts.astype("<f4").tobytes()
    else:
        yield np.round(parts * 2**15).astype("<i2").tobytes()


def _waveform_metadata(link: Link, user: int, kind: str) -> Iterator[bytes]:
    from sigmf import SigMFFile

    tones = link.tones_hz[user]
    what = f"{len(tones)} tones from {tones[0]:.10g} to {tones[-1]:.10g}" if link.combs else f"a tone at {tones:.10g}"
    description = f"The pilot of user {user}, {what} Hz. Play it in a loop."
    fields = global_fields(_DATATYPES[kind], link.sample_rate, description) | {"core:dataset": f"user{user}.{kind}"}
    metadata = SigMFFile(global_info=fields)
    metadata.add_capture(0)
    yield metadata.dumps().encode() + b"\n"


def _device_patterns(link: Link) -> Iterator[Array]:
    """Each slot's state numbers, or else phases in degrees, in the device's order."""
    surface = link.settings.surface
    patterns = link.layouts[0].patterns
    if link.states is not None:
        yield from map(Wiring(surface).to_device, patterns)
        return
    positions = grid_positions(surface)
    alive = live_elements(surface)
    for pattern in patterns:
        degrees = np.degrees(np.angle(pattern)).round(4).reshape(surface.shape) % 360
        ungrouped = degrees.repeat(surface.group[0], axis=0).repeat(surface.group[1], axis=1)
        yield np.where(alive, ungrouped.ravel()[positions], 0)


def _pattern_table(link: Link) -> Iterator[bytes]:
    surface = link.settings.surface
    unit = "degrees" if link.states is None else "state"
    names = ",".join(f"{unit}{index}" for index in range(surface.rows * surface.columns))
    yield f"slot,kind,{names}\n".encode()
    for slot, (kind, values) in enumerate(zip(link.layouts[0].kinds, _device_patterns(link), strict=True)):
        cells = ",".join(f"{value:.7g}" for value in values.tolist())
        yield f"{slot},{Slot(kind).name.lower()},{cells}\n".encode()


def _timing(link: Link) -> Iterator[bytes]:
    layout = link.layouts[0]
    timing = {
        "version": FORMAT_VERSION,
        "sample_rate": link.sample_rate,
        "slots": len(layout.kinds),
        "guard_samples": layout.guard,
        "slot_samples": layout.slot_length,
        "slot_seconds": layout.slot_length / link.sample_rate,
        "frame_samples": layout.samples,
        "frame_seconds": layout.samples / link.sample_rate,
        "waveform_samples": _waveform_length(link),
        "amplitude": _amplitude(link),
        "tones_hz": link.tones_hz.tolist(),
        "link": store_link(link),
    }
    yield json.dumps(timing, indent=2).encode() + b"\n"
