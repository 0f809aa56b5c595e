"""Whether a delimited file is so plain that any reader of RFC 4180 splits it as Splitter does.

It is UTF-8, with no control characters and one kind of line end. Each record is on one line, and
each quote encloses a whole field or is doubled within one.
"""

import codecs
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gammatwo._packed import open_bytes
from gammatwo._types import Bytes

_BYTES_AT_ONCE = 1 << 18
_TAB, _LINE_FEED, _RETURN, _SPACE, _QUOTE = b'\t\n\r "'


class Plainness(NamedTuple):
    has_quotes: bool
    lines: int  # They are counted up to the last that is not empty.
    empty_lines: int  # These follow it.
    has_other_padding: bool  # A field may be padded with more than spaces.
    last_lines: bytes


def plainness_of(path: Path, delimiter: int) -> Plainness | None:
    feeds, returns, ending = 0, 0, b""
    has_quotes = has_other_padding = False
    last_pieces = [b""]
    with open_bytes(path) as file:
        file.read(len(codecs.BOM_UTF8) * file.peek(3).startswith(codecs.BOM_UTF8))
        while piece := file.read(_BYTES_AT_ONCE) + file.readline(_BYTES_AT_ONCE):
            codes = np.frombuffer(piece, np.uint8)
            is_whole = piece.endswith(b"\n") or not file.peek(1)
            counts = [int(np.count_nonzero(codes == x)) if x in piece else 0 for x in b"\n\r\t"]
            if not is_whole or np.count_nonzero(codes < _SPACE) > sum(counts):
                return None
            if counts[1] and piece.count(b"\r\n") < counts[1]:
                return None
            if not (is_ascii := piece.isascii()) and not _is_plain_text(piece):
                return None
            if _QUOTE in piece and not _quotes_are_plain(codes, delimiter):
                return None
            feeds, returns = feeds + counts[0], returns + counts[1]
            ending = piece[len(piece.rstrip(b"\r\n")) :]
            last_pieces = [last_pieces[-1], piece]
            has_quotes |= _QUOTE in piece
            has_other_padding |= not is_ascii or (
                counts[2] > 0 and (delimiter != _TAB or _QUOTE in piece)
            )
    if returns not in (0, feeds):
        return None
    last = ending.count(b"\n")
    lines, end = (feeds - last + 1, max(last - 1, 0)), b"".join(last_pieces)
    return Plainness(has_quotes, *lines, has_other_padding, end)


def _is_plain_text(piece: bytes) -> bool:
    try:
        return "\ufeff" not in piece.decode()
    except UnicodeDecodeError:
        return False


def _quotes_are_plain(codes: Bytes, delimiter: int) -> bool:
    """A doubled quote closes a stretch, and opens the next."""
    padded = np.r_[np.uint8(_LINE_FEED), codes, np.uint8(_LINE_FEED)]
    quotes, feeds = (np.flatnonzero(padded == mark) for mark in (_QUOTE, _LINE_FEED))
    is_edge = np.zeros(256, bool)
    is_edge[[delimiter, _LINE_FEED, _RETURN, _QUOTE]] = True
    return bool(
        not (np.searchsorted(quotes, feeds) % 2).any()
        and is_edge[padded[quotes[::2] - 1]].all()
        and is_edge[padded[quotes[1::2] + 1]].all()
    )
