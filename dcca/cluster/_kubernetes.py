"""Workers as pods, through the dask-kubernetes operator, which also replaces lost ones.

The operator's own client, `KubeCluster`, waits for ever for a scheduler's pod that stays pending, and can
leave objects behind after Ctrl-C. So the DaskCluster is made here, with kr8s, which that client uses too.
"""

import time
import uuid
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from distributed import Client
from distributed.security import Security

from dcca._errors import DccaError, DccaWarning
from dcca.cluster._launch import Launched, missing
from dcca.cluster._manifests import API, PORTS, dask_cluster, protocol, tls_secret
from dcca.cluster._profile import Profile

_GROUP = API.partition("/")[0]
_RIGHTS = {
    "create daskclusters": {"verb": "create", "group": _GROUP, "resource": "daskclusters"},
    "delete daskclusters": {"verb": "delete", "group": _GROUP, "resource": "daskclusters"},
    "create secrets": {"verb": "create", "resource": "secrets"},
    "list pods": {"verb": "list", "resource": "pods"},
    "forward ports": {"verb": "get", "resource": "pods", "subresource": "portforward"},
}
_SETTLING = 15  # seconds that the operator gets to make all of a cluster's objects
_CONNECT_SECONDS = 30


def pod_state(pod: Mapping[str, Any]) -> str:
    """A pod's phase, with whatever holds it back."""
    status = pod.get("status", {})
    waits = [
        container.get("state", {}).get("waiting", {}) for container in status.get("containerStatuses", ())
    ]
    causes = [*waits, *(c for c in status.get("conditions", ()) if c.get("status") == "False")]
    why = next((f": {c.get('reason', '')} {c.get('message', '')}".rstrip() for c in causes if c), "")
    return f"{pod['metadata']['name']} is {status.get('phase', 'Pending')}{why.rstrip(':')}"


class _Cluster:
    """One DaskCluster. Catches are wide, since kr8s passes on the errors of its HTTP and login layers."""

    def __init__(self, profile: Profile) -> None:
        try:
            import kr8s
        except ImportError:
            raise missing("Kubernetes", "kubernetes") from None
        self._kr8s: Any = kr8s
        self._profile, self._settled = profile, 0.0
        self._name = f"{profile.name[:44].rstrip('-')}-{uuid.uuid4().hex[:8]}"  # never another run's cluster
        try:
            self._api: Any = kr8s.api()
            denied = [right for right, attributes in _RIGHTS.items() if not self._allowed(attributes)]
        except Exception as error:
            raise DccaError(
                f"Cannot reach Kubernetes: {str(error) or type(error).__name__}. "
                "Check that `kubectl get pods` works here."
            ) from None
        if denied:
            raise DccaError(
                f"In the namespace {profile.namespace}, you may not {', '.join(denied)}. Check the profile's "
                "namespace, or ask for the role dcca-connect of deploy/kubernetes/rbac.yaml."
            )
        self._object = self._wrap(dask_cluster(profile, self._name), namespaced=True)

    def _wrap(self, raw: dict[str, Any], *, namespaced: bool) -> Any:
        kind = self._kr8s.objects.new_class(
            raw["kind"], raw["apiVersion"], asyncio=False, namespaced=namespaced
        )
        return kind(raw, api=self._api)

    def _allowed(self, attributes: Mapping[str, str]) -> bool:
        spec = {"resourceAttributes": {**attributes, "namespace": self._profile.namespace}}
        question = {"apiVersion": "authorization.k8s.io/v1", "kind": "SelfSubjectAccessReview", "spec": spec}
        review = self._wrap({**question, "metadata": {}}, namespaced=False)
        review.create()
        return review.raw["status"]["allowed"]

    def _find(self, kind: str, component: str | None = None) -> list[Any]:
        labels = {
            "dask.org/cluster-name": self._name,
            **({"dask.org/component": component} if component else {}),
        }
        return list(self._api.get(kind, namespace=self._profile.namespace, label_selector=labels))

    def _share(self, security: Security) -> None:
        """Give the pods their certificate. The cluster owns the Secret, so both are deleted together."""
        secret = tls_secret(self._profile, self._name, security)
        owner = {"apiVersion": API, "kind": "DaskCluster", "name": self._name}
        secret["metadata"]["ownerReferences"] = [owner | {"uid": self._object.metadata.uid}]
        self._kr8s.objects.Secret(secret, api=self._api).create()

    def create(self, security: Security | None) -> None:
        try:
            self._object.create()
            self._settled = time.monotonic() + _SETTLING
            if security is not None:
                self._share(security)
        except Exception as error:
            raise DccaError(
                f"Kubernetes refuses the DaskCluster: {str(error).strip().rstrip('.')}. Check the profile's "
                "namespace, and that the dask-kubernetes operator is installed."
            ) from None

    def remove(self) -> None:
        # The operator makes the worker group first and ties it to the cluster afterwards. Between the two,
        # a deletion would leave it behind for good. A worker's pod shows that both have happened.
        with suppress(Exception):
            while time.monotonic() < self._settled and not self._find("pods", "worker"):
                time.sleep(0.25)
        try:
            self._object.delete()
        except self._kr8s.NotFoundError:
            pass
        except Exception as error:
            warnings.warn(
                f"The cluster could not be removed ({error}), and its pods may still run. Remove it with: "
                f"kubectl -n {self._profile.namespace} delete daskcluster {self._name}",
                DccaWarning,
                stacklevel=1,
            )

    def scheduler(self) -> Any:
        """Its pod, once that is ready."""
        deadline = time.monotonic() + self._profile.timeout
        while time.monotonic() < deadline:
            with suppress(Exception):  # `reason` shows it, if it lasts
                if ready := [pod for pod in self._find("pods", "scheduler") if pod.ready()]:
                    return ready[0]
            time.sleep(0.5)
        raise DccaError(f"No scheduler started in {self._profile.timeout:g} seconds. {self.reason()}")

    def _refusals(self) -> list[str]:
        """Why pods were not even made: a quota, say, or a missing service account."""
        with suppress(Exception):  # not everyone may list deployments
            conditions = [c for x in self._find("deployments") for c in x.raw["status"].get("conditions", ())]
            return [c["message"] for c in conditions if c["type"] == "ReplicaFailure"]
        return []

    def reason(self) -> str:
        try:
            pods = [pod_state(pod.raw) for pod in self._find("pods")]
        except Exception as error:
            return f"Kubernetes does not answer: {error}"
        found = "; ".join([*self._refusals()[:1], *sorted(pods, key=lambda text: ":" not in text)[:4]])
        return found or "There are no pods. Is the Dask operator running?"


@contextmanager
def launch(profile: Profile) -> Iterator[Launched]:
    cluster = _Cluster(profile)
    security = Security.temporary() if profile.tls else None
    with ExitStack() as stack:
        forwarding = stack.enter_context(ExitStack())  # ends last, since it may wait for a connection
        # Signals do not reach this thread, so the removal always follows the creation, and runs to its end.
        aside = stack.enter_context(ThreadPoolExecutor(1))
        stack.callback(lambda: aside.submit(cluster.remove).result())
        aside.submit(cluster.create, security).result()
        port = forwarding.enter_context(cluster.scheduler().portforward(PORTS["tcp-comm"], local_port="auto"))
        try:
            client = Client(
                f"{protocol(profile)}://127.0.0.1:{port}", security=security, timeout=_CONNECT_SECONDS
            )
        except OSError as error:
            raise DccaError(
                f"Cannot reach the scheduler's pod ({error}). Check that `kubectl port-forward` works here."
            ) from None
        yield Launched(stack.enter_context(client), cluster.reason)
