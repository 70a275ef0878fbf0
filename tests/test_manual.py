"""The manual's commands and snippets run, and its links lead somewhere."""

import re
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pytest
import typer.main

from risce import Link
from risce.cli.app import app
from support import ROOT, cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# A fenced block with its language, or a command within a line.
CODE = re.compile(r"^```(\w+)\n(.*?)^```|`(\./gr-risce [^`]+)`", re.MULTILINE | re.DOTALL)


def steps_of(page):
    for language, block, inline in CODE.findall(page.read_text()):
        if inline or language == "sh":
            lines = (inline or block).splitlines()
            yield from (("command", line) for line in lines if line.startswith("./gr-risce "))
        else:
            yield language, block


def run_command(line, folder):
    _, name, *arguments = shlex.split(line, comments=True)
    if name == "test":  # That is what is running.
        return
    for link_file in (folder / argument for argument in arguments if argument.endswith(".toml")):
        radio = Link.load(link_file).settings.radio
        assert radio is None or (radio.args, radio.user_args) == ("virtual", None), "no test may open a real radio"
    ending = ["--frames", "5"] if name == "run" and "--frames" not in arguments else []
    result = cli(name, *arguments, *ending, cwd=folder)
    assert result.returncode == 0, f"{line}\n{result.stderr}"


@pytest.mark.timeout(400)
def test_the_tutorial_and_then_the_readme_run_as_they_are_written(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for name in ("README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    steps = [*steps_of(ROOT / "docs/tutorial.md"), *steps_of(ROOT / "README.md")]
    assert {kind for kind, _ in steps} == {"command", "python", "toml"}
    for kind, text in dict.fromkeys(steps):
        if kind == "toml":
            (tmp_path / "lab.toml").write_text(text)
        elif kind == "python":
            assert subprocess.run([sys.executable, "-c", text], cwd=tmp_path, check=True, capture_output=True).stdout
        else:
            run_command(text, tmp_path)
    with np.load(tmp_path / "channels.npz") as results:
        assert results["gain_db"][-1] > 8
    assert np.loadtxt(tmp_path / "best.csv", delimiter=",").shape == (16, 16)


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", re.sub(r"(?ms)^```.*?^```", "", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    broken = []
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", re.sub(r"(?ms)^```.*?^```", "", page.read_text())):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        if not path.exists() or (anchor and anchor not in anchors_of(path)):
            broken.append(target)
    assert not broken


def commands_in(command, words=("gr-risce",)):
    yield " ".join(words), command
    for name, member in getattr(command, "commands", {}).items():
        yield from commands_in(member, (*words, name))


def test_every_help_has_an_example_of_its_command():
    commands = dict(commands_in(typer.main.get_command(app)))
    assert len(commands) > 25
    assert [name for name, command in commands.items() if f"Example: {name}" not in command.help] == []
