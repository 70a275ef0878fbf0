"""A SCPI instrument as the meter, through PyVISA."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from risce._arrays import Array
from risce._errors import RisceError
from risce.meters.base import Meter, parse_power

# READ? starts a new measurement. FETCh? may return one that was made under the pattern before.
DEFAULT_QUERY = "READ?"
# An error quotes this much of the VISA library's own, which may hold a whole traceback.
_QUOTED_CHARACTERS = 120
# A network analyser's marker sends a pair, whose second number is 0 in a scalar format.
_EMPTY_SECOND = re.compile(r",\s*[+-]?0(\.0*)?(e[+-]?\d+)?\s*$", re.IGNORECASE)


class ScpiMeter(Meter):
    """Opens the one `resource` that is named, sends it the `setup` commands, and asks `query` for each reading.

    library: PyVISA's name for a backend, such as "@py". Left empty, PyVISA chooses.
    """

    def __init__(
        self,
        resource: str,
        timeout: float,
        query: str = DEFAULT_QUERY,
        setup: Sequence[str] = (),
        library: str = "",
        linear: bool = False,
    ) -> None:
        if not resource or set(resource) & set("?*"):
            raise RisceError(
                "the meter must name one instrument, like scpi:GPIB0::13::INSTR; gr-risce never searches for one"
            )
        self._pyvisa = _import_pyvisa()
        self._resource = resource
        self._timeout = timeout
        self._query = query
        self._linear = linear
        with ExitStack() as on_failure:
            with self._explained("cannot load a VISA library", "install pyvisa-py, or check --visa-library"):
                self._manager = self._pyvisa.ResourceManager(library)
            on_failure.callback(self.close)
            with self._explained(f"cannot open {resource}", "check its name, its cable and its power"):
                self._instrument = self._open()
                for command in setup:
                    self._instrument.write(command)
            on_failure.pop_all()

    def _open(self) -> Any:
        milliseconds = max(round(1000 * self._timeout), 1)
        instrument = self._manager.open_resource(self._resource, open_timeout=milliseconds)
        instrument.timeout = milliseconds
        instrument.read_termination = "\n"
        instrument.write_termination = "\n"
        return instrument

    def read_db(self, states: Array) -> float:
        with self._explained(f"lost {self._resource}", "check its cable and its power"):
            answer = self._instrument.query(self._query)
        remedy = f"check the instrument's name, and that --query {self._query!r} returns one number"
        return parse_power(_EMPTY_SECOND.sub("", answer), self._linear, self._resource, remedy)

    def close(self) -> None:
        with suppress(Exception):  # An instrument that is gone must not hide the error that said so.
            self._manager.close()

    @contextmanager
    def _explained(self, problem: str, remedy: str) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # PyVISA warns of an answer's line end, which does not matter here.
                yield
        except Exception as error:  # Each backend has exceptions of its own.
            if getattr(error, "error_code", None) == self._pyvisa.constants.StatusCode.error_timeout:
                raise RisceError(
                    f"{self._resource} gave no answer within {self._timeout:g} s; "
                    f"check that it knows --query {self._query!r}, or raise --timeout"
                ) from None
            cause = str(error).partition("\n")[0].partition("Traceback")[0][:_QUOTED_CHARACTERS]
            raise RisceError(f"{problem} ({cause.strip() or type(error).__name__}); {remedy}") from None


def _import_pyvisa() -> Any:
    try:
        import pyvisa
    except ImportError:
        raise RisceError(
            "a SCPI meter needs PyVISA, which this Python lacks; install the `visa` extra: pip install pyvisa pyvisa-py"
        ) from None
    return pyvisa
