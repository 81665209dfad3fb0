"""Reaching the file system of a URL, with the options that are meant for it."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import fsspec

from dcca._errors import DccaError
from dcca._urls import without_password

_EXTRAS = {"s3": "s3", "s3a": "s3", "sftp": "sftp", "ssh": "sftp"}  # by protocol
_WITH_HOSTS = ("sftp", "ssh", "ftp", "http", "https", "smb")


def _protocol(url: str) -> str:
    return re.split("::|://", url)[0]


def _service(url: str) -> str:
    """Who would be sent the credentials."""
    host = url.partition("://")[2].partition("/")[0].rpartition("@")[2]
    return f"{_protocol(url)}://{host if _protocol(url) in _WITH_HOSTS else ''}"


def _by_protocol(options: Mapping[str, Any]) -> bool:
    known = fsspec.available_protocols()
    return all(key in known and isinstance(value, Mapping) for key, value in options.items())


def options_for(url: str, paths: Iterable[str], options: Mapping[str, Any] | None) -> Mapping[str, Any]:
    """The part of `options` for one of a call's `paths`. Plain ones are for the first remote service."""
    remote = (path for path in paths if "://" in path and _protocol(path) not in ("file", "memory"))
    meant = options and (_by_protocol(options) or _service(next(remote, url)) == _service(url))
    return options if options and meant else {}


def connect(url: str, options: Mapping[str, Any]) -> tuple[Any, str]:
    """The file system of `url`, which must not answer from old listings, and the path inside it."""
    protocol = _protocol(url)
    if "::" not in url and _by_protocol(options):
        options = options.get(protocol, {})
    server, mark, rest = url.partition("?") if protocol in ("sftp", "ssh") else (url, "", "")  # a wildcard
    try:
        # Object stores take this option. Others hand what they do not know to their client, which fails.
        fresh = {"use_listings_cache": False} if fsspec.get_filesystem_class(protocol).async_impl else {}
        fs, inner = fsspec.url_to_fs(server, **{**fresh, **options})
    except Exception as error:  # each file system passes on its own client's
        hint = "Check the URL and its credentials."
        if isinstance(error, ImportError):
            extra = _EXTRAS.get(protocol)
            hint = f'Install it from the checkout: pip install ".[{extra}]"' if extra else ""
        message = f"Cannot open {url}: {str(error).rstrip('.')}. {hint}"
        raise DccaError(without_password(message).strip()) from None
    fs.invalidate_cache()
    return fs, inner + mark + rest
