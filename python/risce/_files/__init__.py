"""Reading files as people save them, and writing files so that nothing is lost."""

from risce._files.arrays import MAX_ARRAY_BYTES, read_arrays
from risce._files.paths import atomic_write, check_writable, existing_file, refuse_overlap, write_all
from risce._files.text import (
    FILLER,
    LEAST_LABELS,
    MAX_TABLE_BYTES,
    SAMPLED_ROWS,
    parse_number,
    parse_table,
    read_table,
    read_text,
)

__all__ = [
    "FILLER",
    "LEAST_LABELS",
    "MAX_ARRAY_BYTES",
    "MAX_TABLE_BYTES",
    "SAMPLED_ROWS",
    "atomic_write",
    "check_writable",
    "existing_file",
    "parse_number",
    "parse_table",
    "read_arrays",
    "read_table",
    "read_text",
    "refuse_overlap",
    "write_all",
]
