"""The files that `estimate` and `run` write: the results, and the best pattern."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from rich.console import Console

from risce._errors import RisceError
from risce._files import refuse_overlap
from risce._words import counted
from risce.files.results import Results, files_of
from risce.link import Link
from risce.reporting.reporter import Reporter
from risce.surfaces.patterns import check_pattern_file, write_pattern


class Outputs:
    """`out` and `pattern` may each be None. Both are checked at once, so that no measurement is made in vain.

    inputs: files that must not be replaced, besides those that the link names.
    frames: how many there may be, or 0 if that is unknown.
    recording: what the command records to, which must have a name of its own too.
    """

    def __init__(
        self,
        link: Link,
        out: Path | None,
        pattern: Path | None,
        force: bool,
        inputs: Sequence[Path],
        frames: int,
        recording: Path | None = None,
    ) -> None:
        self._surface = link.settings.surface
        self._pattern_path = pattern
        self._force = force
        refuse_overlap([path for path in (out, pattern, recording) if path], [*inputs, *files_of(link)])
        if pattern:
            check_pattern_file(pattern, self._surface, force)
        self._results = Results(link, out, force, frames) if out else None

    def follow(self, reporter: Reporter) -> None:
        self._reporter = reporter
        if self._results:
            reporter.collectors.append(self._results.collect)

    def save(self, best_pattern: Callable[[], Any], console: Console) -> None:
        """Call this only if a frame was good."""
        if self._results:
            path = self._results.save(self._reporter.summary(), complete=True)
            console.print(f"Wrote {counted(self._results.rows, 'good frame')} to {path}", soft_wrap=True)
        if self._pattern_path:
            write_pattern(self._pattern_path, best_pattern(), self._surface, self._force)
            console.print(f"Wrote the best pattern for the last good frame to {self._pattern_path}", soft_wrap=True)

    def save_part(self) -> str | None:
        """Keep the good frames of a run that did not reach its end, under another name, and say where they are."""
        if not (self._results and self._results.rows):
            return None
        path = self._results.save(self._reporter.summary(), complete=False)
        rows = self._results.rows
        return f"{counted(rows, 'good frame')} so far {'is' if rows == 1 else 'are'} in {path}"

    def explained(self, error: RisceError) -> RisceError:
        """`error`, once the frames before it have been saved."""
        kept = self.save_part()
        return RisceError(f"{error}. The {kept}") if kept else error

    def close(self) -> None:
        if self._results:
            self._results.close()
