"""URLs in messages and results."""

import os
import re


def without_password(path: str | os.PathLike[str]) -> str:
    return re.sub(r"(://[^/:@]*):[^/]*@", r"\1@", os.fspath(path))
