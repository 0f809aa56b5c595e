"""Telling the path of a file from a URL."""

import os
import re
from pathlib import Path


def scheme_of(source: object) -> str | None:
    """That of a URL, even if it was made a path, which leaves one slash of the two."""
    if isinstance(source, str):
        match = re.match(r"([A-Za-z][\w+.-]*)://", source)
    elif isinstance(source, os.PathLike) and not Path(source).exists():
        match = re.match(r"([A-Za-z][\w+.-]+):/", str(Path(source)))
    else:
        return None
    return match[1] if match else None
