"""gr-risce calibrate"""

from pathlib import Path
from typing import Annotated

import typer

from risce._errors import RisceError
from risce.cli.options import Force, RadioLinkArgument, load_radio_link, warn


def command(
    link_file: RadioLinkArgument,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The calibration file to write.")],
    force: Force = False,
) -> None:
    """Measure how each antenna's transmitter differs from its receiver. This transmits.

    A downlink from several antennas needs these gains and phases. Name the file in the link's radio.calibration.

    Example: gr-risce calibrate examples/testbed-gpio.toml --out array.json
    """
    from risce._files import check_writable

    link = load_radio_link(link_file)
    if out.exists() and out.samefile(link_file):
        raise RisceError(f"{out} is the link file; choose another name for --out")
    check_writable(out, force)

    import numpy as np

    from risce.files.calibration import TOLERATED_RETUNE_DEG, write_calibration
    from risce.flowgraphs.sounding import calibrate

    calibration, retune_deg = calibrate(link)
    write_calibration(out, force, link, calibration, retune_deg)
    for antenna, ratio in enumerate(calibration.ratios):
        gain_db = 20 * np.log10(abs(ratio))
        phase_deg = np.angle(ratio, deg=True)
        print(f"Antenna {antenna:<3} {gain_db:+6.2f} dB  {phase_deg:+7.1f} degrees")
    print(f"Wrote {out}: good to {calibration.error_deg:.2f} degrees; a retune moved it by {retune_deg:.2f} degrees.")
    if retune_deg > TOLERATED_RETUNE_DEG:
        warn(
            "this radio's phases do not survive a retune, so `run` will refuse the file; "
            'set radio.calibration = "start" to measure within each run'
        )
