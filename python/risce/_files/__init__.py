"""Reading files as people save them, and writing files so that nothing is lost."""

from risce._files.arrays import MAX_ARRAY_BYTES, read_arrays
from risce._files.paths import atomic_write, check_writable, existing_file, refuse_overlap
from risce._files.text import MAX_TABLE_BYTES, parse_number, parse_table, read_table, read_text

__all__ = [
    "MAX_ARRAY_BYTES",
    "MAX_TABLE_BYTES",
    "atomic_write",
    "check_writable",
    "existing_file",
    "parse_number",
    "parse_table",
    "read_arrays",
    "read_table",
    "read_text",
    "refuse_overlap",
]
