"""About how large a table a text file holds, from a look at its start."""

import math

from gencorr_cli import limits
from gencorr_cli.files.inputs import InputFile
from gencorr_cli.tables import text

SAMPLED_BYTES, FEWEST_LINES = 1 << 20, 3
NOT_TEXT = (b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"BCF\x02")
DELIMITERS = (b"\t", b",", b";", b" ")
# Later lines may be shorter than the first, or compress better.
MARGIN = 1.1


def text_size(file: InputFile) -> tuple[int, int] | None:
    """Rows and columns; None if it is not text."""
    read: list[int] = []
    sampled = bytearray()
    for chunk in text.byte_chunks(file, lambda size, _: read.append(size)):
        sampled += chunk
        rows = sampled.count(b"\n") - sampled.count(b"\n##")
        is_enough = len(sampled) >= SAMPLED_BYTES and rows >= FEWEST_LINES
        if is_enough or len(sampled) > limits.LINE_CHARACTERS:
            break
    if not sampled or sampled.startswith(NOT_TEXT):
        return None
    lines = sampled.splitlines()
    whole_line = lines[-2] if len(lines) > 1 else lines[0]
    columns = 1 + max(whole_line.count(delimiter) for delimiter in DELIMITERS)
    unread = (file.path.stat().st_size / sum(read) - 1) * len(sampled)
    # The header may be longer than the rows, so only the later half tells their length.
    later = lines[len(lines) // 2 : -1] or lines
    line_bytes = sum(map(len, later)) / len(later) + 1
    return len(lines) + math.ceil(MARGIN * unread / line_bytes), columns
