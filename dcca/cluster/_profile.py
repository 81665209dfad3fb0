"""The profile format, checked before anything is started."""

import difflib
import json
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml
from dask.utils import parse_timedelta

from dcca._checks import choice, whole
from dcca._errors import DccaError
from dcca._memory import parse_size
from dcca.cluster import _directives

ProfileLike = str | os.PathLike[str] | Mapping[str, Any]
_ADDRESS = r"(?:(?:tcp|tls|ucx|wss?)://)?(?:[\w.-]+|\[[0-9a-fA-F:]+\]):\d+"
_DNS_NAME = r"[a-z0-9](?:[-a-z0-9.]{0,251}[a-z0-9])?"


@dataclass(frozen=True)
class Profile:
    """Sizes are in bytes and times in seconds. `given` is the profile as written."""

    kind: str
    given: Mapping[str, Any]
    workers: int = 2
    threads: int = 1
    memory: int = 4_000_000_000
    timeout: float = 600
    dashboard: str | None = None
    tls: bool = True
    driver_memory: int = 4_000_000_000
    # an existing scheduler
    address: str | None = None
    tls_ca: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None
    # SLURM
    queue: str | None = None
    account: str | None = None
    walltime: str = "04:00:00"
    interface: str | None = None
    host: str | None = None
    setup: Sequence[str] = ()
    directives: Sequence[str] = ()
    python: str | None = None
    log_directory: str = "dcca-logs"
    # Kubernetes
    image: str | None = None
    name: str = "dcca"
    namespace: str = "dcca"
    service_account: str | None = None
    volume_claim: str | None = None
    mount_path: str = "/data"
    secret: str | None = None
    env: Mapping[str, str] = field(default_factory=dict)


Check = Callable[[str, Any], Any]


def _text(pattern: str, example: str) -> Check:
    def check(key: str, value: Any) -> str:
        if (
            not isinstance(value, str)
            or not value.isprintable()
            or not re.fullmatch(pattern, value, re.ASCII)
        ):
            raise DccaError(f"{key} must be text such as {example}, but is {value!r}.")
        return value

    return check


def _list(each: Check) -> Check:
    return lambda key, values: [
        each(key, value) for value in (values if isinstance(values, list) else [values])
    ]


def _memory(key: str, value: Any) -> int:
    size = parse_size(value, key)
    if size < 500_000_000:
        raise DccaError(f"{key}={value!r} cannot hold Python and its libraries. Give at least 500MB.")
    return size


def _seconds(key: str, value: Any) -> float:
    try:
        seconds = parse_timedelta(re.sub(r"\s*mins?$", "m", value) if isinstance(value, str) else value)
    except (ValueError, KeyError, TypeError, AttributeError, IndexError):
        seconds = None
    if isinstance(value, bool) or not isinstance(seconds, int | float) or not 0 < seconds < float("inf"):
        raise DccaError(f"{key} must be a time such as 90s, 10m or 2h, but is {value!r}.")
    return seconds


def _walltime(key: str, value: Any) -> str:
    if isinstance(value, str) and re.fullmatch(r"\d+-\d\d?(:\d\d){0,2}|\d+(:\d\d){2}", value):
        return value
    if not isinstance(value, str) or not value[-1:].isalpha():  # YAML reads a bare 4:00:00 as a number
        raise DccaError(f'{key} must be a time such as 4h, or "04:00:00" in quotes, but is {value!r}.')
    minutes = -int(-_seconds(key, value) // 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:00"


def _flag(key: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise DccaError(f"{key} must be true or false, but is {value!r}.")
    return value


def _variables(key: str, values: Any) -> dict[str, str]:
    if not isinstance(values, Mapping):
        raise DccaError(f"{key} must map names to text, as in {{AWS_REGION: eu-west-1}}.")
    name, text = _text(r"[A-Za-z_]\w*", "AWS_REGION"), _text(".*", '"true", in quotes')
    return {name(key, variable): text(f"{key} {variable}", value) for variable, value in values.items()}


_PATH, _WORD = _text(r'[^"\\]+', "/shared/logs"), _text(r"\w[\w.,@+-]*", "normal")
_EVERY = {"workers": whole, "timeout": _seconds}
_LAUNCHED = {
    **_EVERY,
    "threads": whole,
    "memory": _memory,
    "tls": _flag,
    "dashboard": _text(r"[\w.-]*:\d+", '"127.0.0.1:8787"'),
}
_KEYS: dict[str, dict[str, Any]] = {
    "local": _LAUNCHED,
    "scheduler": {
        **_EVERY,
        "address": _text(_ADDRESS, "tcp://head:8786"),
        **dict.fromkeys(("tls_ca", "tls_cert", "tls_key"), _PATH),
    },
    "slurm": {
        **_LAUNCHED,
        "driver_memory": _memory,
        "queue": _WORD,
        "account": _WORD,
        "walltime": _walltime,
        "interface": _text(r"\w[\w.:-]*", "ib0"),
        "host": _text(r"\w[\w.-]*", "10.0.0.5"),
        "setup": _list(_text(".+", "module load python")),
        "directives": _list(_text("--?[a-zA-Z].*", "--qos=long")),
        "python": _PATH,
        "log_directory": _PATH,
    },
    "kubernetes": {
        **_LAUNCHED,
        "driver_memory": _memory,
        "image": _text(r"\w[\w.:/@-]*", "registry.example.org/dcca:0.1"),
        "name": _text(r"[a-z](?:[-a-z0-9]{0,51}[a-z0-9])?", "my-run (lower case, at most 53 letters)"),
        "namespace": _text(r"[a-z0-9](?:[-a-z0-9]{0,61}[a-z0-9])?", "dcca"),
        **dict.fromkeys(("service_account", "volume_claim", "secret"), _text(_DNS_NAME, "dcca-data")),
        "mount_path": _text("/[^:]+", "/data"),
        "env": _variables,
    },
}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "scheduler": {"workers": 1},
    "local": {"timeout": 60},
}


def _checked(given: Any) -> Profile:
    if not isinstance(given, Mapping):
        raise DccaError("It must be a YAML mapping, starting with a line such as `kind: slurm`.")
    choice("kind", kind := given.get("kind"), list(_KEYS))
    checks, values = _KEYS[str(kind)], dict(_DEFAULTS.get(str(kind), {}))
    for key, value in given.items():
        if key != "kind" and key not in checks:
            close = difflib.get_close_matches(str(key), checks, 1)
            hint = f"Did you mean {close[0]}?" if close else f"Its keys are: {', '.join(checks)}."
            raise DccaError(f"The key {key!r} is unknown for kind {kind}. {hint}")
        if key != "kind" and value is not None:
            values[key] = checks[key](key, value)
    if kind == "kubernetes" and "image" not in values:
        raise DccaError("It needs an image with dcca installed; deploy/Dockerfile builds one.")
    if {"host", "interface"} <= set(values):
        raise DccaError("Give host or interface, not both.")
    if len({"tls_ca", "tls_cert"} & set(values)) == 1:
        raise DccaError("tls_ca and tls_cert go together. Give both.")
    _directives.check(values.get("directives", ()))
    return Profile(str(kind), dict(given), **values)


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        keys = [key.value for key, _ in node.value]
        if repeated := [key for key in keys if keys.count(key) > 1]:
            raise DccaError(f"The key {repeated[0]!r} is given twice. Keep one.")
        return super().construct_mapping(node, deep)


def load(profile: ProfileLike) -> Profile:
    """From a mapping, a YAML file, a JSON object as text, or a scheduler's address."""
    where = "The cluster profile"
    try:
        if isinstance(profile, Mapping):
            return _checked(profile)
        if (text := os.fspath(profile)).startswith("{"):
            return _checked(json.loads(text))
        if (path := Path(text).expanduser()).is_file():
            where += f" {text}"
            return _checked(yaml.load(path.read_bytes(), _Loader))
    except (DccaError, yaml.YAMLError, json.JSONDecodeError) as error:
        raise DccaError(f"{where} is not valid. {error}") from None
    if not re.fullmatch(_ADDRESS, text):
        raise DccaError(
            f"{text} is neither a profile file nor a scheduler's address such as tcp://head:8786."
        )
    return _checked({"kind": "scheduler", "address": text})
