"""Putting gr-risce where a plain `gnuradio-companion` finds it.

Companion starts the system's Python, which does not see this one's packages. A .pth file would put them in front of
every program of the user's. A forwarding module, `gnuradio/risce.py`, does so only for those that import the blocks.
"""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from dataclasses import dataclass
from pathlib import Path

import risce
from risce._errors import RisceError

GET_GNURADIO = "install GNU Radio 3.10 (apt install gnuradio, dnf install gnuradio, or radioconda)"
_PACKAGE = Path(risce.__file__).absolute().parent
# Only a Python that hangs should meet this, not one that is slow to import.
_TIMEOUT_SECONDS = 120
# A child's error is quoted within one line of a message.
_QUOTED_LETTERS = 300
# The program may be a binary, whose first line has no end in sight.
_LONGEST_SHEBANG = 1024
_MARK = "# Written by `gr-risce install-grc`"
_FORWARDER = """\
{mark}, format 1. `gr-risce install-grc --remove` deletes it.
import os
import site
import sys
from importlib.util import module_from_spec, spec_from_file_location

import numpy  # GNU Radio works only with this Python's own, so load it before the path changes.

folders = {folders!a}
blocks = os.path.join(folders[0], "gnuradio", "risce", "__init__.py")
if not os.path.isfile(blocks):
    raise ImportError(f"gr-risce is no longer in {{folders[0]}}; run `gr-risce install-grc` again")
# After the standard library, and before older releases of the same packages.
sites = {{site.getusersitepackages(), *site.getsitepackages()}}
first = next((index for index, folder in enumerate(sys.path) if folder in sites), len(sys.path))
sys.path[first:first] = [folder for folder in folders if folder not in sys.path]
spec = spec_from_file_location(__name__, blocks)
sys.modules[__name__] = module_from_spec(spec)
spec.loader.exec_module(sys.modules[__name__])
"""
_QUESTIONS = """\
import json, site
from gnuradio.grc.core.Config import Config
blocks = getattr(Config, "hier_block_lib_dir", None)
if blocks is None:
    from gnuradio.grc.paths import get_state_directory
    blocks = get_state_directory()
print(json.dumps([blocks, site.getusersitepackages(), bool(site.ENABLE_USER_SITE), sys.path]))
"""


def shipped_folder(name: str, pattern: str) -> Path:
    """A folder with files that match `pattern`: inside a wheel's package, or at the top of a checkout."""
    for folder in (_PACKAGE / name, _PACKAGE.parent.parent / name):
        if any(folder.glob(pattern)):
            return folder
    raise RisceError(f"this copy of gr-risce lacks its {name} folder; install it again")


def definitions() -> Path:
    """The folder of Companion's block definitions."""
    return shipped_folder("grc", "risce_link.block.yml")


def companion_program() -> Path:
    beside = str(Path(sys.executable).parent)
    program = shutil.which("gnuradio-companion") or shutil.which("gnuradio-companion", path=beside)
    if not program:
        raise RisceError(f"gnuradio-companion is not on the PATH; {GET_GNURADIO}")
    return Path(program)


def run_python(python: str, code: str, path: str = "") -> str:
    """The last line that `code` prints, in a Python that starts as it would from the desktop."""
    # With -c the working folder comes first on the path, and it may hold anybody's files.
    command = [python, "-c", f"import sys; sys.path[:] = filter(None, sys.path)\n{code}"]
    # GNU Radio under its own prefix needs the user's PYTHONPATH, but an entry for this package would mislead.
    entries = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    kept = [entry for entry in entries if entry and Path(entry) != _PACKAGE.parent]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, [path, *kept]))}
    try:
        result = subprocess.run(
            command, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=_TIMEOUT_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise RisceError(f"{python} does not run ({type(error).__name__})") from None
    if result.returncode:
        problem = _last_line(result.stderr) or f"exit status {result.returncode}"
        raise RisceError(problem[:_QUOTED_LETTERS])
    return _last_line(result.stdout)


def _last_line(text: str) -> str:
    lines = text.strip().splitlines()
    return lines[-1] if lines else ""


def companion_python() -> str:
    with companion_program().open("rb") as program:
        first = os.fsdecode(program.readline(_LONGEST_SHEBANG))
    words = first[2:].split() if first.startswith("#!") else []
    python = next((word for word in words if Path(word).name.startswith("python")), "python3")
    return shutil.which(python) or python


@dataclass(frozen=True)
class Installation:
    """Where Companion and its Python look for blocks and packages, and gr-risce's files there."""

    python: str
    """Companion's."""
    blocks: Path
    forwarder: Path
    has_user_site: bool
    search_path: list[str]

    @classmethod
    def find(cls) -> "Installation":
        python = companion_python()
        try:
            blocks, user_site, has_user_site, path = json.loads(run_python(python, _QUESTIONS))
        except RisceError as error:
            raise RisceError(f"Companion's Python, {python}, cannot load it ({error}); {GET_GNURADIO}") from None
        return cls(python, Path(blocks) / "gr-risce", Path(user_site) / "gnuradio/risce.py", has_user_site, path)

    def wanted(self) -> dict[Path, bytes]:
        files = {self.blocks / path.name: path.read_bytes() for path in sorted(definitions().glob("*.yml"))}
        # A Python that has gr-risce itself needs no forwarding.
        if str(_PACKAGE.parent) not in self.search_path:
            own = [sysconfig.get_path(kind) for kind in ("purelib", "platlib")]
            folders = list(dict.fromkeys([str(_PACKAGE.parent), *own]))
            files[self.forwarder] = _FORWARDER.format(mark=_MARK, folders=folders).encode()
        return files

    def present(self) -> dict[Path, bytes]:
        """What an earlier installation wrote, and nothing of the user's own."""
        files = {path: path.read_bytes() for path in self.blocks.glob("risce[._]*.yml")}
        if self.forwarder.is_file() and (text := self.forwarder.read_bytes()).startswith(_MARK.encode()):
            files[self.forwarder] = text
        return files

    def install(self) -> list[Path]:
        """Return the files that changed."""
        from risce._files import atomic_write

        wanted = self.wanted()
        present = self.present()
        if self.forwarder in wanted:
            self._try_forwarder(wanted[self.forwarder], replaces_own=self.forwarder in present)
        changed = [path for path in wanted | present if wanted.get(path) != present.get(path)]
        for path in changed:
            if path in wanted:
                path.parent.mkdir(parents=True, exist_ok=True)
                with atomic_write(path, force=True) as temporary:
                    temporary.write_bytes(wanted[path])
            else:
                path.unlink()
        return changed

    def remove(self) -> list[Path]:
        present = list(self.present())
        compiled = self.forwarder.parent / "__pycache__"
        for path in present:
            path.unlink()
        if self.forwarder in present:
            for path in list(compiled.glob("risce.*.pyc")):
                path.unlink()
        for folder in (self.blocks, compiled, self.forwarder.parent):
            if folder.is_dir() and not any(folder.iterdir()):
                folder.rmdir()
        return present

    def _try_forwarder(self, text: bytes, replaces_own: bool) -> None:
        if self.forwarder.exists() and not replaces_own:
            raise RisceError(f"{self.forwarder} is not from gr-risce; move it away")
        if not self.has_user_site:
            raise RisceError(
                f"{self.python} ignores the user's packages; unset PYTHONNOUSERSITE, or use `gr-risce grc`"
            )
        with tempfile.TemporaryDirectory() as folder:
            (Path(folder) / "gnuradio").mkdir()
            (Path(folder) / "gnuradio/risce.py").write_bytes(text)
            try:
                run_python(self.python, "from gnuradio import risce", folder)
            except RisceError as error:
                raise RisceError(
                    f"Companion's Python cannot load this gr-risce ({error}); install it in an environment made "
                    f"by `{self.python} -m venv --system-site-packages`, as ./gr-risce does"
                ) from None
