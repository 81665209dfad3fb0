"""A scheduler that is already running."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from distributed import Client
from distributed.security import Security

from dcca._errors import DccaError
from dcca.cluster._launch import Launched
from dcca.cluster._profile import Profile

_CONNECT_SECONDS = 15


@contextmanager
def launch(profile: Profile) -> Iterator[Launched]:
    if (address := profile.address or os.environ.get("DASK_SCHEDULER_ADDRESS")) is None:
        raise DccaError("The profile needs an address, unless DASK_SCHEDULER_ADDRESS is set.")
    files = {
        "tls_ca_file": profile.tls_ca,
        "tls_client_cert": profile.tls_cert,
        "tls_client_key": profile.tls_key,
    }
    security = Security(require_encryption=True, **files) if profile.tls_ca else None
    try:
        client = Client(
            address,
            security=security,
            timeout=profile.timeout if "timeout" in profile.given else _CONNECT_SECONDS,
        )
    except (OSError, TypeError, RuntimeError) as error:
        raise DccaError(
            f"Cannot connect to the scheduler at {address} ({error}). Check that it runs. If it uses TLS, "
            "give tls_ca, tls_cert and tls_key in a profile."
        ) from None
    with client:
        yield Launched(client, lambda: f"Start workers for {address}.")
