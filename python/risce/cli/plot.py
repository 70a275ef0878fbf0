"""gr-risce plot"""

from pathlib import Path
from typing import Annotated

import typer

from risce.cli.options import Force


def command(
    results: Annotated[
        Path, typer.Argument(metavar="RESULTS", help="What `run`, `estimate`, `fit` or the dashboard has saved.")
    ],
    out: Annotated[Path, typer.Option(metavar="PICTURE", help="The picture to write: .png, .pdf or .svg.")],
    force: Force = False,
) -> None:
    """Draw a result file. It needs no GNU Radio and no screen.

    Example: gr-risce plot channels.npz --out channels.png
    """
    from risce._files import refuse_overlap
    from risce.studies.pictures import check_picture_file
    from risce.studies.result_figure import save_result_figure
    from risce.studies.result_files import read_result

    refuse_overlap([out], [results])
    check_picture_file(out, force)
    save_result_figure(read_result(results), results.name, out, force)
    print(f"Wrote {out}")
