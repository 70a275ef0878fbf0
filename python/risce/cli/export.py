"""gr-risce export"""

from pathlib import Path
from typing import Annotated

import typer

from risce.cli.options import Force, LinkArgument, console, load_link, warn


def command(
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="The folder to write the files to.")],
    link_file: LinkArgument = None,
    force: Force = False,
) -> None:
    """Write the users' waveforms and the surface's patterns for other equipment.

    Example: gr-risce export examples/testbed-gpio.toml --out table
    """
    from risce.files.export import export

    link = load_link(link_file)
    written, stale = export(link, out, force, [link_file] if link_file else [])
    if stale:
        warn(f"{out} also holds {', '.join(stale)} from another link; do not use those")
    if not link.settings.training.sync_slots:
        warn("with training.sync_slots = 0, `gr-risce estimate` cannot find the frames in other equipment's recordings")
    layout = link.layouts[0]
    rate = link.sample_rate
    slot_us = 1e6 * layout.slot_length / rate
    guard_us = 1e6 * layout.guard / rate
    console().print(
        f"Wrote {len(written)} files to {out}\n"
        f"Each user loops its own userN.cf32 or userN.sc16 at {rate:.10g} S/s.\n"
        f"The surface loops the {len(layout.kinds)} rows of patterns.csv, one every "
        f"{slot_us:.10g} us, and settles within {guard_us:.10g} us.",
        soft_wrap=True,
    )
