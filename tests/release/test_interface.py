"""A program written against a release keeps working. Each .json file here is one release's interface.

The interface may grow. A pinned file never changes.
"""

import json
from pathlib import Path

import pytest

from interface import PARTS

RELEASES = sorted(Path(__file__).parent.glob("*.json"))


def breaks(released, current, where=""):
    """What a program that relies on `released` would miss in `current`."""
    if where.endswith(".arguments"):
        added_without_default = [name for name, _, default in current[len(released) :] if default is None]
        is_kept = current[: len(released)] == released and not added_without_default
        return [] if is_kept else [f"{where} were {released}, and are {current}"]
    if isinstance(released, dict) and isinstance(current, dict):
        found = [f"{where}.{name} is gone" for name in released if name not in current]
        for name in released.keys() & current.keys():
            found += breaks(released[name], current[name], f"{where}.{name}")
        return found
    if isinstance(released, list) and isinstance(current, list) and len(released) <= len(current):
        return [one for index, old in enumerate(released) for one in breaks(old, current[index], f"{where}[{index}]")]
    return [] if released == current else [f"{where} was {released}, and is {current}"]


@pytest.mark.parametrize("part", PARTS)
def test_every_release_still_holds(part):
    current = json.loads(json.dumps(PARTS[part]()))
    assert RELEASES
    for release in RELEASES:
        assert breaks(json.loads(release.read_text()).get(part, {}), current, part) == []


def test_a_break_is_noticed_and_an_addition_is_not():
    link, method = ["link", "POSITIONAL", None], ["method", "POSITIONAL", "'als'"]
    released = {"block": {"arguments": [link], "ports": ["samples"], "default": 4}}

    def changed(**changes):
        return breaks(released, {"block": released["block"] | changes})

    assert not changed(arguments=[link, method], ports=["samples", "records"], more=1)
    assert changed(arguments=[method, link])
    assert changed(arguments=[link, ["frames", "POSITIONAL", None]])
    assert changed(ports=[])
    assert changed(default=5)
    assert breaks(released, {})
