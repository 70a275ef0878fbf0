"""gr-risce check"""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from risce.cli.options import Force, RadioLinkArgument, console, load_radio_link

if TYPE_CHECKING:
    from risce.reporting.first_contact import FirstContact

FORMAT_VERSION = 1


def command(
    link_file: RadioLinkArgument,
    picture: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the spectrum: .png, .pdf or .svg.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the findings as one JSON object.")] = False,
    force: Force = False,
) -> None:
    """Check the radios and the surface before a run, and say what to change in the link file.

    It shows each antenna's level, the spectrum, each user's frequency offset, and whether the surface has an effect.

    With radio.role = "both" this transmits. The exit status is 1 if a run could not estimate every user.

    Example: gr-risce check examples/testbed-serial.toml
    """
    link = load_radio_link(link_file)
    if picture:
        from risce.studies.pictures import check_picture_file

        check_picture_file(picture, force)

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
    for user in range(found.link.users):
        lines.append(f"User {user:<6} {_about_user(found, user)}")
    if switching.seconds is not None:
        lines.append(
            f"Switching   {1e3 * switching.seconds:.1f} ms a pattern, so about {found.sweep_seconds:.1f} s a sweep"
        )
    elif switching.problem is None:
        lines.append("Switching   within training.guard, since the receiver finds sound frames")
    advice = found.advice()
    lines += ["", "To change:" if advice else "Nothing to change in the link file."]
    lines += [f"- {each}" for each in advice]
    console().print("\n".join(lines), soft_wrap=True)


def _about_user(found: FirstContact, user: int) -> str:
    offset = found.offsets_hz[user]
    snr = found.switching.snr_db[user]
    share = found.switching.share_db[user]
    if math.isnan(offset):
        return "not heard"
    effect = f"the surface carries {share:.0f} dB of it, {snr:.0f} dB over the noise after despreading"
    if math.isnan(snr):
        effect = "no effect of the surface is seen"
    return f"{round(offset):+d} Hz; {effect}"
