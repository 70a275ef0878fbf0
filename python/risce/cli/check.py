"""gr-risce check"""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from risce._errors import RisceError
from risce.cli.options import Force, console, load_link

if TYPE_CHECKING:
    from risce.reporting.first_contact import FirstContact

FORMAT_VERSION = 1
_PICTURES = (".png", ".pdf", ".svg")


def command(
    link_file: Annotated[Path, typer.Argument(metavar="LINK", help="A link file with a [radio] table.")],
    picture: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the spectrum: .png, .pdf or .svg.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the findings as one JSON object.")] = False,
    force: Force = False,
) -> None:
    """Check the radios and the surface before a run, and say what to change in the link file.

    It shows each antenna's level, the spectrum, each user's frequency offset, and whether the surface has an effect.

    With radio.role = "both" this transmits. The exit status is 1 if a run could not estimate every user.

    Example: gr-risce check examples/testbed-serial.toml
    """
    from risce._files import check_writable

    link = load_link(link_file)
    if link.settings.radio is None:
        raise RisceError(f"{link_file} has no [radio] table; add one that names the base station's radio")
    if picture:
        if picture.suffix.lower() not in _PICTURES:
            raise RisceError(f"{picture} must end in {', '.join(_PICTURES)}")
        check_writable(picture, force)

    from risce.flowgraphs.first_contact import first_contact
    from risce.studies.spectrum_chart import draw_spectrum

    found = first_contact(link)
    if as_json:
        print(json.dumps(_fields(found)))
    else:
        _print(found)
    if picture:
        draw_spectrum(link, found.levels, picture, force)
    if not found.is_usable:
        raise typer.Exit(1)


def _fields(found: FirstContact) -> dict[str, Any]:
    arrays = {
        "rms_dbfs": found.levels.rms_dbfs,
        "headroom_db": -found.levels.peak_dbfs,
        "frequency_offset_hz": found.offsets_hz,
        "surface_snr_db": found.switching.snr_db,
        "surface_share_db": found.switching.share_db,
    }
    lists = {
        name: [round(each, 2) if math.isfinite(each) else None for each in values.tolist()]
        for name, values in arrays.items()
    }
    times = {"switching_seconds": found.switching.seconds, "sweep_seconds": found.sweep_seconds}
    return {"version": FORMAT_VERSION, "usable": found.is_usable, **lists, **times, "advice": found.advice()}


def _print(found: FirstContact) -> None:
    from risce.studies.spectrum_chart import spectrum_lines

    lines = []
    for antenna, (rms, peak) in enumerate(zip(found.levels.rms_dbfs, found.levels.peak_dbfs, strict=True)):
        lines.append(f"Antenna {antenna:<3} {rms:6.1f} dBFS, with {abs(peak):.1f} dB of headroom")
    lines += ["", " dBFS", *spectrum_lines(found.link, found.levels), ""]
    switching = found.switching
    for user, (offset, snr, share) in enumerate(
        zip(found.offsets_hz, switching.snr_db, switching.share_db, strict=True)
    ):
        effect = f"the surface carries {share:.0f} dB of it, {snr:.0f} dB over the noise after despreading"
        if math.isnan(snr):
            effect = "no effect of the surface is seen"
        lines.append(f"User {user:<6} " + ("not heard" if math.isnan(offset) else f"{round(offset):+d} Hz; {effect}"))
    if switching.seconds is not None:
        lines.append(
            f"Switching   {1e3 * switching.seconds:.1f} ms a pattern, so about {found.sweep_seconds:.1f} s a sweep"
        )
    elif switching.problem is None:
        lines.append("Switching   within training.guard, since the receiver finds sound frames")
    advice = found.advice()
    lines += ["", "To change:" if advice else "Nothing to change in the link file.", *(f"- {each}" for each in advice)]
    console().print("\n".join(lines), soft_wrap=True)
