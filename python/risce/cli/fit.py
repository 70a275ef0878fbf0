"""gr-risce fit"""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from risce._errors import RisceError
from risce._words import counted
from risce.cli.options import Force, LinkOption, load_link


def command(
    tables: Annotated[
        list[Path],
        typer.Argument(
            metavar="TABLE...",
            help="CSV or text, .npz, .mat, or a folder of traces. One of them may hold only the patterns.",
        ),
    ],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the model, as .npz or .mat.")] = None,
    save_pattern: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the best pattern, as `surface set` reads it.")
    ] = None,
    picture: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the fit, as .png, .pdf or .svg.")] = None,
    seek: Annotated[
        str | None,
        typer.Option(metavar="peak|null", help="Seek the most power or the least. Left out: as a log says, else peak."),
    ] = None,
    link_file: LinkOption = None,
    rows: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="The surface's rows. Left out: a square.")
    ] = None,
    columns: Annotated[int | None, typer.Option(min=1, metavar="N", help="The surface's columns.")] = None,
    bits: Annotated[
        int | None, typer.Option(min=1, max=4, metavar="N", help="Bits for each element. Left out: from the patterns.")
    ] = None,
    reading: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The readings' column (a name, or a number from 1), array or S-parameter."),
    ] = None,
    pattern: Annotated[
        str | None, typer.Option(metavar="NAME", help="The patterns' column or array, or their columns FIRST:LAST.")
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE", help="Keep the rows where a column has VALUE, or is in LOW:HIGH. Repeatable."
        ),
    ] = None,
    ignore: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A column that changes, but does not affect the readings.")
    ] = None,
    unit: Annotated[str | None, typer.Option(metavar="db|linear", help="The unit of power readings.")] = None,
    first_number: Annotated[
        int | None, typer.Option(min=0, max=1, metavar="0|1", help="Whether pattern numbers count from 0 or from 1.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")] = False,
    force: Force = False,
) -> None:
    """Fit a model to a table of readings, and find the best pattern. It needs no GNU Radio.

    Example: gr-risce fit readings.csv --save-pattern best.csv --picture fit.png
    """
    from risce._files import refuse_overlap
    from risce.files.growing_arrays import check_array_file
    from risce.files.tables.fitted import fit_readings
    from risce.files.tables.parts import Choices
    from risce.files.tables.reading import read_tables
    from risce.surfaces.patterns import check_pattern_file, write_pattern

    if link_file and (rows or columns or bits):
        raise RisceError("--link describes the surface already; leave out --rows, --columns and --bits, or --link")
    seek = _keyword("--seek", seek, "peak", "null")
    choices = Choices(
        reading=reading,
        pattern=pattern,
        where=tuple(map(_condition, where or ())),
        ignore=tuple(key for keys in ignore or () for key in keys.split(",")),
        unit=_keyword("--unit", unit, "db", "linear"),
        first_number=first_number,
        surface=load_link(link_file).settings.surface if link_file else None,
        rows=rows,
        columns=columns,
        bits=bits,
    )
    readings = read_tables(tables, choices)
    outputs = [path for path in (out, save_pattern, picture) if path]
    refuse_overlap(outputs, [*readings.files, *([link_file] if link_file else [])])
    if out:
        check_array_file(out, force)
    if save_pattern:
        if readings.surface.coefficients() is None:
            raise RisceError("a pattern file holds states, and these patterns have any phase; give the surface's bits")
        check_pattern_file(save_pattern, readings.surface, force)
    if picture:
        from risce.studies.fit_figure import save_fit_figure
        from risce.studies.pictures import check_picture_file

        check_picture_file(picture, force)

    fitted = fit_readings(readings, seek)
    if out:
        fitted.save(out, force)
    if save_pattern:
        write_pattern(save_pattern, fitted.best, readings.surface, force)
    if picture:
        save_fit_figure(fitted, tables[0].name, picture, force)
    summary = fitted.summary()
    if as_json:
        print(json.dumps(summary))
        return
    for label, text in _lines(summary):
        print(f"{label:<14}{text}")
    for path in outputs:
        print(f"Wrote {path}")


def _keyword(flag: str, given: str | None, *allowed: str) -> str | None:
    if given is not None and given.lower() not in allowed:
        raise RisceError(f"{flag} takes {' or '.join(allowed)}, not {given!r}")
    return given and given.lower()


def _condition(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not (name.strip() and value.strip()):
        raise RisceError(f"--where takes a name and a value, like --where azimuth=30, not {text!r}")
    return name.strip(), value.strip()


def _lines(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    is_power = summary["kind"] == "power"
    readings = counted(summary["readings"], "power reading" if is_power else "complex response")
    if not is_power and summary["frequencies"] > 1:
        readings += f" at {summary['frequencies']} frequencies"
    yield "Table", f"{readings}, under {counted(summary['patterns'], 'pattern')}"
    steps = counted(summary["bits"], "bit") if summary["bits"] else "any phase"
    yield "Surface", f"{summary['rows']} x {summary['columns']} elements of {steps}"
    yield "Error", _error(summary)
    if is_power and summary["reliable"]:
        floor = "no noise floor" if summary["floor_db"] is None else f"a noise floor at {summary['floor_db']:.1f} dB"
        yield (
            "Allowed for",
            f"{counted(summary['outliers'], 'outlier')}, {summary['drift_db']:.1f} dB of drift, {floor}",
        )
    yield "Model", "reliable" if summary["reliable"] else f"not reliable: {summary['advice']}"
    yield "Best pattern", _best(summary)
    if summary["best_hex"]:
        yield "", summary["best_hex"]
    for note in summary["notes"]:
        yield "Note", note


def _error(summary: dict[str, Any]) -> str:
    unseen = counted(summary["checked_rows"], "unseen row")
    if summary.get("check_error_db") is not None:
        return (
            f"{summary['check_error_db']:.2f} dB RMS on {unseen}; the readings spread by {summary['spread_db']:.2f} dB"
        )
    if summary.get("check_nmse_db") is not None:
        basis = f" on {unseen}" if summary["checked_rows"] else ", from the noise and the residual, as no row is spare"
        return f"{summary['check_nmse_db']:.1f} dB NMSE{basis}"
    return "unknown"


def _best(summary: dict[str, Any]) -> str:
    extreme = "weakest" if summary["seek"] == "null" else "strongest"
    measured = "zero" if summary["best_measured_db"] is None else f"{summary['best_measured_db']:.1f} dB"
    if not summary["reliable"]:
        return f"the best of those measured; the {extreme} reading is {measured}"
    predicted = "zero" if summary["best_predicted_db"] is None else f"{summary['best_predicted_db']:.1f} dB"
    return f"{predicted} predicted; the {extreme} reading is {measured}"
