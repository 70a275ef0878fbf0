"""Training schedules: the patterns (P, N) that the surface really applies."""

import numpy as np

from risce._arrays import Array, complex_array
from risce._errors import RisceError
from risce._files import read_table
from risce._words import counted
from risce.model.pattern_table import PatternTable
from risce.model.states import nearest_state, random_table, realise
from risce.settings.document import Settings
from risce.settings.estimators import METHODS
from risce.settings.table import MAX_PATTERNS
from risce.waveform.hadamard import hadamard, hadamard_order

# A square random schedule is badly conditioned, so it gets this many patterns for each column.
_RANDOM_SURPLUS = 2
# A file's coefficients may be off by this much, as when they are written to two decimals.
_FILE_ROUNDING = 1e-2


def _columns(elements: int, direct_path: bool) -> int:
    """A direct path looks like one more element, with a constant column."""
    return elements + 1 if direct_path else elements


def dft_rows(patterns: int, elements: int, direct_path: bool = False) -> Array:
    """The first rows of the DFT matrix. Its constant column is left to the direct path, if there is one."""
    return _dft_table(patterns, elements, direct_path).whole


def _dft_table(patterns: int, elements: int, direct_path: bool) -> PatternTable:
    columns = _columns(elements, direct_path)
    size = max(patterns, columns)
    roots = np.exp(-2j * np.pi * np.arange(size) / size)
    own_columns = np.arange(columns - elements, columns)
    return PatternTable(roots, np.outer(np.arange(patterns), own_columns) % size)


def hadamard_rows(patterns: int, elements: int, direct_path: bool = False) -> Array:
    """Rows of a Hadamard matrix, repeated if there are too few, without the constant column if possible."""
    order = hadamard_order(_columns(elements, direct_path))
    if patterns > order and hadamard_order(patterns) == patterns:
        order = patterns
    first = min(order - elements, 1)
    return hadamard(order)[np.arange(patterns) % order, first : first + elements]


def _hadamard_table(patterns: int, elements: int, direct_path: bool) -> PatternTable:
    return PatternTable(np.array([1, -1]), hadamard_rows(patterns, elements, direct_path) < 0)


def schedule_kind(settings: Settings) -> str:
    """The schedule's keyword or file name, with "auto" decided."""
    training = settings.training
    if training.schedule != "auto":
        return training.schedule
    continuous = settings.surface.coefficients() is None
    orthogonal = "dft" if continuous else "hadamard"
    full = _full_length(settings, orthogonal)
    # Too few DFT rows miss whole directions, and too few Hadamard rows have twin columns.
    is_short = (training.patterns or full) < full
    if is_short and (not continuous or METHODS[settings.estimator.method].assumes_paths):
        return "random"
    return orthogonal


def schedule_length(settings: Settings) -> int:
    """P for a built-in schedule: as given, or else enough for any channel."""
    return settings.training.patterns or _full_length(settings, schedule_kind(settings))


def _full_length(settings: Settings, kind: str) -> int:
    size, direct_path = _part_size(settings)
    runs = settings.surface.elements // size
    columns = _columns(size, direct_path)
    if kind == "hadamard":
        return runs * hadamard_order(columns)
    if kind == "random":
        return runs * _RANDOM_SURPLUS * columns
    return runs * columns


def _part_size(settings: Settings) -> tuple[int, bool]:
    """How many elements are trained at once, and whether something constant is fitted beside them."""
    training = settings.training
    elements = settings.surface.elements
    if training.partition is None:
        return elements, training.direct_path
    if elements % training.partition or (training.patterns or 0) % (elements // training.partition):
        raise RisceError(
            f"training.partition = {training.partition} must divide the {elements} elements, and the number "
            "of sub-surfaces must divide training.patterns"
        )
    return training.partition, True


def training_schedule(settings: Settings) -> PatternTable:
    """The link's training patterns."""
    kind = schedule_kind(settings)
    states = settings.surface.coefficients()
    if kind not in ("dft", "hadamard", "random"):
        return PatternTable.of(_read_schedule(settings, states))
    size, direct_path = _part_size(settings)
    runs = settings.surface.elements // size
    patterns = schedule_length(settings) // runs
    if kind == "random":
        run = random_table("training", settings.training.seed, patterns, size, states)
    else:
        build = _dft_table if kind == "dft" else _hadamard_table
        ideal = build(patterns, size, direct_path)
        run = PatternTable(realise(ideal.values, states), ideal.index)
    if runs == 1:
        return run
    resting = random_table("resting", settings.training.seed, 1, runs * size, states)
    values = np.concatenate([run.values, resting.values])
    resting_index = resting.index.astype(np.uint32) + len(run.values)
    index = np.repeat(resting_index, runs * patterns, axis=0)
    for part in range(runs):
        index[part * patterns : (part + 1) * patterns, part * size : (part + 1) * size] = run.index
    return PatternTable(values, index)


def _read_schedule(settings: Settings, states: Array | None) -> Array:
    """A file holds state numbers, or else coefficients."""
    path = settings.training.schedule
    elements = settings.surface.elements
    try:
        table = complex_array(path, read_table(path), "patterns, elements")
    except RisceError as error:
        raise RisceError(f"training.schedule: {error}") from None
    patterns = settings.training.patterns or len(table)
    if table.shape[1] != elements or not patterns <= min(len(table), MAX_PATTERNS):
        raise RisceError(
            f"training.schedule: {path} has {counted(len(table), 'row')} of {counted(table.shape[1], 'value')}; "
            f"it needs one row for each pattern (training.patterns, at most {MAX_PATTERNS}) "
            f"with one value for each of the {elements} elements"
        )
    table = table[:patterns]
    if states is not None:
        if np.isin(table, np.arange(len(states))).all():
            return states[table.real.astype(int)]
        nearest = states[nearest_state(table, states)]
        if np.abs(nearest - table).max() < _FILE_ROUNDING:
            return nearest
    if np.abs(np.abs(table) - 1).max() < _FILE_ROUNDING:
        return realise(table / np.abs(table), states)
    allowed = "" if states is None else f"state numbers from 0 to {len(states) - 1}, or "
    raise RisceError(
        f"training.schedule: {path} must hold {allowed}coefficients of magnitude 1, such as -1 or 0.6+0.8j"
    )
