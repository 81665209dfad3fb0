"""URLs in messages and results."""

import os
import re

# Over HTTP, a user's name alone may be a token.
_LOGIN = re.compile(r"(https?://)[^/\s]*@|(://[^/:@]*):[^/]*(@)")
# Elsewhere, a "?" without a setting after it is a wildcard. A closing quote or stop is kept.
_QUERY = re.compile(r"""(https?://[^\s?#]*|://[^\s?]*(?=\?\w+=))[?#]\S*?(?=['"),.:;]*(\s|$))""")


def without_password(text: str | os.PathLike[str]) -> str:
    """Return a path or a message without the passwords and query strings of its URLs."""
    return _QUERY.sub(r"\1", _LOGIN.sub(r"\1\2\3", os.fspath(text)))
