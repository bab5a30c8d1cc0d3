"""Tables and text as people save them, and CSV that is safe to open in a spreadsheet."""

from qdsl.files.dispatch import read_table
from qdsl.files.output import write_csv
from qdsl.files.text import read_text
from qdsl.files.writers import check_table_name, write_table
from qdsl.runtime.atomic import write_atomically

__all__ = [
    "check_table_name",
    "read_table",
    "read_text",
    "write_atomically",
    "write_csv",
    "write_table",
]
