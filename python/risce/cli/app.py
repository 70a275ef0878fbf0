"""The list of commands, and how their failures reach the user."""

import logging
import sys
from typing import Annotated

import typer

import risce
from risce._errors import RisceError
from risce.cli import (
    calibrate,
    check,
    compare,
    control,
    doctor,
    estimate,
    export,
    fit,
    grc,
    init,
    install_grc,
    keys,
    plan,
    plot,
    reproduce,
    run,
    send,
    simulate,
    surface,
    sweep,
    tune,
    watch,
)

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command("run")(run.command)
app.command("send")(send.command)
app.command("watch")(watch.command)
app.command("estimate")(estimate.command)
app.command("fit")(fit.command)
app.command("plot")(plot.command)
app.command("export")(export.command)
app.command("simulate")(simulate.command)
app.command("control", context_settings={"ignore_unknown_options": True})(control.command)  # For "snr_db -5".
app.command("check")(check.command)
app.command("calibrate")(calibrate.command)
app.command("tune")(tune.command)
app.add_typer(surface.commands, name="surface")
app.command("keys")(keys.command)
app.command("plan")(plan.command)
app.command("reproduce")(reproduce.command)
app.command("compare")(compare.command)
app.command("sweep")(sweep.command)
app.command("init")(init.command)
app.command("grc")(grc.command)
app.command("install-grc")(install_grc.command)
app.command("doctor")(doctor.command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"gr-risce {risce.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Live channel estimation and beamforming for a reconfigurable intelligent surface.

    Example: gr-risce run --frames 200
    """


def run_app() -> int:
    notices = logging.StreamHandler()
    notices.setFormatter(logging.Formatter("gr-risce: %(message)s"))
    logging.getLogger("risce").addHandler(notices)
    logging.getLogger("risce").setLevel(logging.INFO)
    try:
        app(prog_name="gr-risce")
    except RisceError as error:
        return _fail(str(error))
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except MemoryError:
        return _fail("out of memory; use a smaller link")
    except ImportError as error:
        package = (error.name or "").partition(".")[0]
        missing = "GNU Radio" if package in ("gnuradio", "pmt") else error.name
        return _fail(f"this command needs {missing}, which this Python lacks; `gr-risce doctor` says how to get it")
    return 0


def _fail(message: str) -> int:
    print(f"gr-risce: {message}", file=sys.stderr)
    return 1
