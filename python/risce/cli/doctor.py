"""gr-risce doctor"""

import typer


def command() -> None:
    """Check the installation, and name the fix for whatever is wrong."""
    from risce.cli.checks import Verdict, findings

    faults = 0
    for subject, finding in findings():
        print(f"{finding.verdict.value:<6} {subject:<14} {finding.text}", flush=True)
        if finding.fix:
            print(f"{'':<21} Fix: {finding.fix}")
        faults += finding.verdict is Verdict.FAULT
    print(f"{faults} fault{'s' * (faults > 1)} to fix." if faults else "No faults.")
    raise typer.Exit(1 if faults else 0)
