"""Whether a window can open. Qt aborts the process that tries and fails, so a child process tries first."""

import os
import subprocess
import sys
from importlib.util import find_spec

_TRIAL = "from PyQt5.QtWidgets import QApplication; QApplication(['gr-risce'])"
# A screen that never answers must not hold up the run.
_TRIAL_SECONDS = 10


def named_screen() -> str:
    """The environment's variables that choose a screen, such as "DISPLAY=:0"; empty if none is set."""
    names = "DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"
    return ", ".join(f"{name}={os.environ[name]}" for name in names if os.environ.get(name))


def has_screen() -> bool:
    """Where a screen was named and cannot be used, also say why on stderr."""
    named = named_screen()
    if not named and sys.platform not in ("darwin", "win32"):
        return False
    if missing := [package for package in ("PyQt5", "pyqtgraph") if not find_spec(package)]:
        problem = f"this Python lacks {' and '.join(missing)} (see `gr-risce doctor`)"
    elif not _qt_starts():
        problem = f"Qt cannot open the screen ({named or sys.platform})"
    else:
        return True
    print(f"gr-risce: no dashboard, since {problem}; carrying on in the terminal", file=sys.stderr, flush=True)
    return False


def person_is_waiting() -> bool:
    """Whether this command was typed at a terminal, which now waits for it.

    A script's commands may have its terminal too, but only a typed command leads the terminal's foreground job.
    """
    try:
        return sys.stdout.isatty() and os.tcgetpgrp(sys.stdin.fileno()) == os.getpid()
    except (OSError, ValueError, AttributeError):  # No terminal, a closed stream, or a system without jobs.
        return False


def _qt_starts() -> bool:
    # An abort there is an answer, and should leave no core file.
    no_core = "import resource; resource.setrlimit(resource.RLIMIT_CORE, (0, 0)); " if os.name == "posix" else ""
    # With -c the working folder comes first on the path, and it may hold anybody's files.
    command = [sys.executable, "-c", f"import sys; sys.path[:] = filter(None, sys.path); {no_core}{_TRIAL}"]
    try:
        trial = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_TRIAL_SECONDS)
    except subprocess.TimeoutExpired:
        return False
    return trial.returncode == 0
