"""gr-risce doctor"""

import typer

from risce._words import counted


def command() -> None:
    """Check the installation, and name the fix for whatever is wrong.

    Example: gr-risce doctor
    """
    from risce.cli.doctor_checks import Verdict, findings

    faults = 0
    for subject, finding in findings():
        print(f"{finding.verdict.value:<6} {subject:<14} {finding.text}", flush=True)
        if finding.fix:
            print(f"{'':<21} Fix: {finding.fix}")
        if finding.verdict is Verdict.FAULT:
            faults += 1
    print(f"{counted(faults, 'fault')} to fix." if faults else "No faults.")
    raise typer.Exit(1 if faults else 0)
