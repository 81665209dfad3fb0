"""What a Kubernetes job writes outlives its pod only on the volume, or on a server."""

import argparse
import posixpath
from collections.abc import Sequence
from pathlib import PurePosixPath

from dcca._errors import DccaError
from dcca.cluster._profile import Profile

_OUTPUTS = (["--out", "-o"], ["--checkpoint"], ["--report"], ["--folder"], ["--plot"])
_IN_THE_POD = ("file", "local", "memory")  # fsspec's protocols that reach no server


def _outputs(arguments: Sequence[str]) -> dict[str, str]:
    """Return the paths that a command writes, by option, however they were spelt."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("-q", action="store_const", const=None)  # as in -qo PATH
    for spellings in _OUTPUTS:
        parser.add_argument(*spellings, nargs="?")
    given = vars(parser.parse_known_args(arguments)[0])
    return {f"--{name}": path for name, path in given.items() if path is not None}


def _outlives_the_pod(profile: Profile, path: str) -> bool:
    protocol, _, inner = path.rpartition("://")
    if protocol and protocol not in _IN_THE_POD:
        return True
    if protocol == "memory" or inner.startswith("~") or not profile.volume_claim:
        return False
    volume = posixpath.normpath(profile.mount_path)  # which is also the working folder
    return PurePosixPath(posixpath.normpath(posixpath.join(volume, inner))).is_relative_to(volume)


def refuse_lost_outputs(profile: Profile, arguments: Sequence[str]) -> None:
    for option, path in _outputs(arguments).items():
        if not _outlives_the_pod(profile, path):
            raise DccaError(
                f"{option} {path} would be lost with the pod. Give a URL such as s3://bucket/name, or a path "
                "on the profile's volume_claim."
            )
