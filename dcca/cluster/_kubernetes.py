"""Workers as pods, through the dask-kubernetes operator, which also replaces lost ones."""

import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from distributed import Client

from dcca._errors import DccaError
from dcca.cluster._launch import Launched, missing
from dcca.cluster._manifests import dask_cluster
from dcca.cluster._profile import Profile


def pod_state(pod: Mapping[str, Any]) -> str:
    """A pod's phase, with whatever holds it back."""
    status = pod.get("status", {})
    waits = [
        container.get("state", {}).get("waiting", {}) for container in status.get("containerStatuses", ())
    ]
    causes = [*waits, *(c for c in status.get("conditions", ()) if c.get("status") == "False")]
    why = next((f": {c.get('reason', '')} {c.get('message', '')}".rstrip() for c in causes if c), "")
    return f"{pod['metadata']['name']} is {status.get('phase', 'Pending')}{why}"


@contextmanager
def launch(profile: Profile) -> Iterator[Launched]:
    try:
        import kr8s
        from dask_kubernetes.operator import KubeCluster
    except ImportError:
        raise missing("Kubernetes", "kubernetes") from None
    name = f"{profile.name[:44].rstrip('-')}-{uuid.uuid4().hex[:8]}"  # never another run's cluster

    def reason() -> str:
        try:
            pods = kr8s.get(
                "pods", namespace=profile.namespace, label_selector={"dask.org/cluster-name": name}
            )
            return (
                "; ".join(pod_state(pod.raw) for pod in list(pods)[:4])
                or "There are no pods. Is the Dask operator running?"
            )
        except Exception as error:  # kr8s passes on those of its HTTP and authentication layers
            return f"Kubernetes does not answer: {error}"

    def remove() -> None:
        with suppress(Exception):  # already gone, or out of reach; the first error is the one to show
            for cluster in kr8s.get("daskclusters", name, namespace=profile.namespace):
                cluster.delete()

    with ExitStack() as stack:
        stack.callback(remove)  # also covers an interruption while the cluster starts
        try:
            cluster = KubeCluster(
                custom_cluster_spec=dask_cluster(profile, name),
                namespace=profile.namespace,
                resource_timeout=int(profile.timeout),
                shutdown_on_close=True,
                quiet=True,
            )
        except Exception as error:
            raise DccaError(f"The Kubernetes cluster did not start: {error}. {reason()}") from None
        stack.enter_context(cluster)
        yield stack.enter_context(Client(cluster)), reason
