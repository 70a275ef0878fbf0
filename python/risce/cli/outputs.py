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
    """Either path may be None. Both are checked at once, so that no measurement is made in vain."""

    def __init__(
        self, link: Link, out: Path | None, pattern: Path | None, force: bool, inputs: Sequence[Path], frames: int
    ) -> None:
        self._surface = link.settings.surface
        self._pattern_path = pattern
        self._force = force
        if pattern:
            refuse_overlap([out, pattern] if out else [pattern], [*inputs, *files_of(link)])
            check_pattern_file(pattern, self._surface, force)
        self._results = Results(link, out, force, inputs, frames) if out else None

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

    def save_part(self) -> tuple[int, Path] | None:
        """Keep the good frames of a run that did not reach its end, under another name. Returns their count and it."""
        if not (self._results and self._results.rows):
            return None
        return self._results.rows, self._results.save(self._reporter.summary(), complete=False)

    def explained(self, error: RisceError) -> RisceError:
        """`error`, once the frames before it have been saved."""
        if not (part := self.save_part()):
            return error
        rows, path = part
        return RisceError(f"{error}. The {rows} good frames before that are in {path}")

    def close(self) -> None:
        if self._results:
            self._results.close()
