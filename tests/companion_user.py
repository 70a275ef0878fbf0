"""A user with a home folder of their own, who has run `install-grc` and then uses the system's Companion."""

import json
import os
import subprocess
from contextlib import ExitStack
from inspect import signature

import pytest

from risce.cli.installation import companion_python
from support import COMMAND, ROOT

_SETTINGS = ("XDG_", "GRC_", "GR_", "PYTHON", "DISPLAY", "WAYLAND_DISPLAY", "QT_")


class User:
    def __init__(self, home):
        self.home, self.python = home, companion_python()
        self.env = {name: value for name, value in os.environ.items() if not name.startswith(_SETTINGS)}
        self.env |= {"HOME": str(home), "NO_AT_BRIDGE": "1"}

    def run(self, *command, cwd=None, stdin=subprocess.DEVNULL, **env):
        options = {"capture_output": True, "text": True, "timeout": 90, "stdin": stdin}
        return subprocess.run(list(map(str, command)), env=self.env | env, cwd=cwd or self.home, **options)

    def cli(self, *arguments, **env):
        return self.run(*COMMAND, *arguments, **env)

    def lines(self, script, *arguments, **options):
        result = self.run(self.python, script, *arguments, **options)
        assert result.returncode == 0, result.stderr
        # GNU Radio 3.10.12 logs to stdout in a user's first run, and where the system lacks Matplotlib.
        logged = ("vmcircbuf_prefs", "log :warning: Matplotlib")
        return [json.loads(line) for line in result.stdout.splitlines() if not line.startswith(logged)]


@pytest.fixture
def newcomer(tmp_path):
    (home := tmp_path / "it's a home").mkdir()
    return User(home)


@pytest.fixture(scope="session")
def user(tmp_path_factory):
    user = User(tmp_path_factory.mktemp("home"))
    result = user.cli("install-grc")
    assert result.returncode == 0, result.stderr
    return user


@pytest.fixture
def launch(user):
    """Starts a program in the background, and kills it after the test."""
    with ExitStack() as stack:

        def start(*command, **env):
            options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "cwd": user.home}
            process = stack.enter_context(subprocess.Popen(list(map(str, command)), env=user.env | env, **options))
            stack.callback(process.kill)
            return process

        yield start


@pytest.fixture(scope="session")
def platform(user):
    """Companion's own model of blocks and flowgraphs, in this process."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("XDG_", "GRC_"))]:
            patch.delenv(name)
        patch.setenv("HOME", str(user.home))
        from gnuradio.grc.core.platform import Platform

        from gnuradio import gr

        version = gr.major_version(), gr.api_version(), gr.minor_version()
        # Only a Companion that can be moved, such as conda's, asks where it is.
        prefix = {"install_prefix": gr.prefix()} if "install_prefix" in signature(Platform.Config).parameters else {}
        platform = Platform(version=gr.version(), version_parts=version, prefs=gr.prefs(), **prefix)
        platform.build_library()
        platform._docstring_extractor.wait()
    return platform


class Editor:
    def __init__(self, platform, path):
        self.platform, self.graph = platform, platform.make_flow_graph()
        self.graph.grc_file_path = str(path)
        self.graph.import_data(platform.parse_flow_graph(str(path)))

    def __getitem__(self, name):
        return self.graph.get_block(name)

    def add(self, kind, name, **values):
        self.graph.new_block(kind).params["id"].set_value(name)
        return self.set(name, **values)

    def set(self, name, **values):
        for key, value in values.items():
            self[name].params[key].set_value(value)
        self.graph.rewrite()
        self.graph.validate()
        return self

    def connect(self, source, output, sink, input):
        self.graph.connect(self[source].get_source(output), self[sink].get_sink(input))

    def errors(self, name=None):
        self.set("link")
        return "\n".join((self[name] if name else self.graph).get_error_messages())

    def generate(self, folder):
        assert not self.errors()
        generator = self.platform.Generator(self.graph, str(folder))
        generator.write()
        return generator.file_path


@pytest.fixture
def edit(platform):
    """Opens an app by its name, or any flowgraph by its path."""
    return lambda app: Editor(platform, ROOT / f"apps/{app}.grc" if isinstance(app, str) else app)
