"""Objects for the dask-kubernetes operator.

They are built here because the operator's `make_cluster_spec` names commands that Dask no longer installs.
"""

import json
import posixpath
import warnings
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import yaml

from dcca._errors import DccaWarning
from dcca.cluster._launch import worker_options
from dcca.cluster._profile import Profile

API = "kubernetes.dask.org/v1"
_LABELS = {"app.kubernetes.io/name": "dcca"}
_USER = 10001  # as in deploy/Dockerfile
PORTS = {"tcp-comm": 8786, "http-dashboard": 8787}  # the operator looks for these names


class _Quoting(yaml.SafeDumper):
    """Quotes every text but the keys. Kubernetes reads y, 1e-3 and 08 as values, where PyYAML sees text."""

    def represent_mapping(self, tag: str, mapping: Any, flow_style: bool | None = None) -> Any:
        node = super().represent_mapping(tag, mapping, flow_style)
        for key, _ in node.value:
            key.style = None
        return node


_Quoting.add_representer(
    str, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text, '"')
)


def as_yaml(resource: dict[str, Any]) -> str:
    return yaml.dump(resource, Dumper=_Quoting, sort_keys=False, width=2**30)


def _literal(text: str) -> str:
    """Kubernetes would replace $(NAME) in an argument or a variable, and reads $$ as $."""
    return text.replace("$", "$$") if "$(" in text or "$$" in text else text


def _pod(
    profile: Profile, role: str, command: Sequence[str], cpus: int, memory: int, **more: Any
) -> dict[str, Any]:
    size = {"cpu": str(cpus), "memory": f"{-(-memory // 2**20)}Mi"}
    variables = {"HOME": "/tmp", **profile.env}
    container = {
        "name": role,
        "image": profile.image,
        "command": list(command[:1]),
        "args": list(command[1:]),
        "env": [{"name": name, "value": _literal(value)} for name, value in variables.items()],
        "resources": {"requests": size, "limits": dict(size)},
        "securityContext": {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        },
        "volumeMounts": (mounts := [{"name": "scratch", "mountPath": "/tmp"}]),
        **more,
    }
    volumes: list[dict[str, Any]] = [{"name": "scratch", "emptyDir": {}}]
    if role != "scheduler" and profile.secret:  # the scheduler never touches the data
        container["envFrom"] = [{"secretRef": {"name": profile.secret}}]
    if role != "scheduler" and profile.volume_claim:
        volumes.append({"name": "data", "persistentVolumeClaim": {"claimName": profile.volume_claim}})
        mounts.append({"name": "data", "mountPath": profile.mount_path})
        container["workingDir"] = profile.mount_path
    identity = {"runAsNonRoot": True, "runAsUser": _USER, "runAsGroup": _USER, "fsGroup": _USER}
    return {
        **({"serviceAccountName": profile.service_account} if profile.service_account else {}),
        "automountServiceAccountToken": False,
        "enableServiceLinks": False,
        "securityContext": {**identity, "seccompProfile": {"type": "RuntimeDefault"}},
        "containers": [container],
        "volumes": volumes,
    }


def _cluster(profile: Profile, name: str) -> dict[str, Any]:
    dashboard = [
        "--dashboard-address",
        profile.dashboard or "127.0.0.1:8787",
        "--dashboard" if profile.dashboard else "--no-dashboard",
    ]
    scheduler = _pod(
        profile,
        "scheduler",
        ["dask", "scheduler", "--host", "0.0.0.0", "--port", "8786", *dashboard],
        1,
        2**31,
        ports=[{"name": key, "containerPort": port, "protocol": "TCP"} for key, port in PORTS.items()],
        readinessProbe={"tcpSocket": {"port": "tcp-comm"}, "periodSeconds": 5},
    )
    service = {
        "type": "ClusterIP",
        "selector": {"dask.org/cluster-name": name, "dask.org/component": "scheduler"},
        "ports": [
            {"name": key, "port": port, "targetPort": key, "protocol": "TCP"} for key, port in PORTS.items()
        ],
    }
    worker = ["dask", "worker", "--name", "$(DASK_WORKER_NAME)", *worker_options(profile)]
    return {
        "scheduler": {"spec": scheduler, "service": service},
        "worker": {
            "replicas": profile.workers,
            "spec": _pod(profile, "worker", worker, profile.threads, profile.memory),
        },
    }


def _object(kind: str, profile: Profile, name: str, spec: dict[str, Any]) -> dict[str, Any]:
    metadata = {"name": name, "namespace": profile.namespace, "labels": dict(_LABELS)}
    return {"apiVersion": API, "kind": kind, "metadata": metadata, "spec": spec}


def dask_cluster(profile: Profile, name: str) -> dict[str, Any]:
    return _object("DaskCluster", profile, name, _cluster(profile, name))


def _warn_of_loss(profile: Profile, arguments: Sequence[str]) -> None:
    """What the runner writes outlives its pod only on the volume or at a URL."""
    words = [part for word in arguments for part in (word.split("=", 1) if word[:2] == "--" else [word])]
    volume = posixpath.join(posixpath.normpath(profile.mount_path), "")
    for flag, path in pairwise(words):
        kept = profile.volume_claim and posixpath.normpath(posixpath.join(volume, path)).startswith(volume)
        if flag in ("--out", "-o", "--checkpoint", "--report") and "://" not in path and not kept:
            warnings.warn(
                f"{flag} {path} would be lost with the pod. Give a URL such as s3://bucket/name, or a path "
                "on the profile's volume_claim.",
                DccaWarning,
                stacklevel=4,
            )


def dask_job(profile: Profile, arguments: Sequence[str]) -> dict[str, Any]:
    """The runner finds its scheduler in DASK_SCHEDULER_ADDRESS, which the operator sets."""
    _warn_of_loss(profile, arguments)
    scheduler = json.dumps({"kind": "scheduler", "workers": profile.workers, "timeout": profile.timeout})
    command = ["dcca", *map(_literal, [arguments[0], "--cluster", scheduler, *arguments[1:]])]
    # With any other restart policy, a failed analysis is never marked as failed.
    runner = {**_pod(profile, "runner", command, 1, profile.driver_memory), "restartPolicy": "Never"}
    return _object(
        "DaskJob",
        profile,
        profile.name,
        {"job": {"spec": runner}, "cluster": {"spec": _cluster(profile, profile.name)}},
    )
