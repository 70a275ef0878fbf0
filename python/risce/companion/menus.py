"""Companion's Method menus. They are plain lists in its files, so this writes them from the registry of estimators:

python -m risce.companion.menus grc/*.yml apps/*.grc
"""

import re
import sys
from pathlib import Path

from risce.settings.estimators import METHODS

# The last entry may be a variable. The Qt Companion cannot open a block whose value is not in its menu.
_IN_A_BLOCK = re.compile(
    r"(-   id: method\n(?:    .*\n)*?    options: \[(?:None, )?).*?"
    r'((?:, method)?\]\n    option_labels: \[(?:As in the link, )?).*?((?:, Variable "method")?\])'
)
_IN_A_FLOWGRAPH = re.compile(r"(- name: method\n  id: variable_qtgui_chooser\n(?:  .*\n)*?    options: ).*")


def with_current_menus(text: str) -> str:
    options = ", ".join(f"\"'{name}'\"" for name in METHODS)
    labels = ", ".join(method.label for method in METHODS.values())
    text = _IN_A_BLOCK.sub(lambda found: found[1] + options + found[2] + labels + found[3], text)
    chooser = ", ".join(f"''{name}''" for name in METHODS)
    return _IN_A_FLOWGRAPH.sub(lambda found: f"{found[1]}'[{chooser}]'", text)


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]):
        before = path.read_text(encoding="utf-8")
        if (after := with_current_menus(before)) != before:
            path.write_text(after, encoding="utf-8")
            print(f"Wrote {path}")
