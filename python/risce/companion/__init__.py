"""What the block definitions in grc/ call: in Companion's editor, and in the scripts that it generates."""

from risce.companion.editor import check, link_in_editor, record_bytes
from risce.companion.script import file_in_script, link_in_script

__all__ = ["check", "file_in_script", "link_in_editor", "link_in_script", "record_bytes"]
