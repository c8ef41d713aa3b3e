"""Whether a SAS transport file is whole. Its library reads a cut file without complaint."""

import mmap
from typing import Any

from .request import Request

_CARD = 80
_HEADER = b"HEADER RECORD*******"


def check_whole(meta: Any, request: Request) -> None:
    """The rows follow the last header card, and blanks fill the last card of 80 bytes."""
    width = sum(meta.variable_storage_width.values())
    with (
        request.path.open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content,
    ):
        header = content.find(_HEADER + b"OBS")
        start, size = header + _CARD, len(content)
        if content.find(_HEADER + b"MEMB", start) >= 0:
            raise request.error("the file holds several data sets. Export each to its own file.")
        rows, spare = divmod(size - start, max(width, 1))
        # Only version 8 states its number of rows, and not every program fills that in.
        stated = content[header + 48 : start].split() if b"OBSV8" in content[header:start] else []
        too_few = len(stated) == 1 and stated[0].isdigit() and rows < int(stated[0])
        if size % _CARD or spare >= _CARD or content[size - spare :].strip(b" \0") or too_few:
            raise request.error("the file is cut short. Copy or export it again.")
