"""Objects for the dask-kubernetes operator.

They are built here because the operator's `make_cluster_spec` names commands that Dask no longer installs.
"""

import json
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import yaml
from distributed.security import Security

from dcca.cluster._launch import worker_options
from dcca.cluster._pod_outputs import refuse_lost_outputs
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


def as_yaml(resources: Sequence[dict[str, Any]]) -> str:
    return yaml.dump_all(resources, Dumper=_Quoting, sort_keys=False, width=2**30)


def _literal(text: str) -> str:
    """Kubernetes would replace $(NAME) in an argument or a variable, and reads $$ as $."""
    return text.replace("$", "$$") if "$(" in text or "$$" in text else text


def protocol(profile: Profile) -> str:
    return "tls" if profile.tls else "tcp"


def _metadata(profile: Profile, name: str) -> dict[str, Any]:
    return {"name": name, "namespace": profile.namespace, "labels": dict(_LABELS)}


def tls_secret(profile: Profile, name: str, security: Any) -> dict[str, Any]:
    """Return the Secret with one run's certificate. Its keys are Dask's settings, as variables."""
    settings = {"REQUIRE_ENCRYPTION": "True", "TLS__CA_FILE": security.tls_ca_file}
    for role in ("CLIENT", "SCHEDULER", "WORKER"):
        settings[f"TLS__{role}__CERT"] = security.tls_client_cert
        settings[f"TLS__{role}__KEY"] = security.tls_client_key
    return {
        "apiVersion": "v1",
        "kind": "Secret",
        "metadata": _metadata(profile, name),
        "stringData": {f"DASK_DISTRIBUTED__COMM__{key}": value for key, value in settings.items()},
    }


@dataclass(frozen=True)
class _Names:
    cluster: str
    certificate: str  # of the Secret that holds it


def _pod(
    profile: Profile, names: _Names, role: str, command: Sequence[str], cpus: int, memory: int, **more: Any
) -> dict[str, Any]:
    size = {"cpu": str(cpus), "memory": f"{-(-memory // 2**20)}Mi"}
    # The operator would give this address with tcp://.
    host = f"{names.cluster}-scheduler.{profile.namespace}.svc.cluster.local"
    address = f"{protocol(profile)}://{host}:{PORTS['tcp-comm']}"
    variables = {"HOME": "/tmp", "DASK_SCHEDULER_ADDRESS": address, **profile.env}
    secrets = [names.certificate] if profile.tls else []
    if role != "scheduler" and profile.secret:  # the scheduler never touches the data
        secrets.append(profile.secret)
    container = {
        "name": role,
        "image": profile.image,
        "command": list(command[:1]),
        "args": list(command[1:]),
        "env": [{"name": name, "value": _literal(value)} for name, value in variables.items()],
        "envFrom": [{"secretRef": {"name": name}} for name in secrets],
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


def _cluster(profile: Profile, names: _Names) -> dict[str, Any]:
    dashboard = [
        "--dashboard-address",
        profile.dashboard or "127.0.0.1:8787",
        "--dashboard" if profile.dashboard else "--no-dashboard",
    ]
    scheduler = _pod(
        profile,
        names,
        "scheduler",
        [
            "dask",
            "scheduler",
            "--protocol",
            protocol(profile),
            "--host",
            "0.0.0.0",
            "--port",
            "8786",
            *dashboard,
        ],
        1,
        2**31,
        ports=[{"name": key, "containerPort": port, "protocol": "TCP"} for key, port in PORTS.items()],
        readinessProbe={"tcpSocket": {"port": "tcp-comm"}, "periodSeconds": 5},
    )
    service = {
        "type": "ClusterIP",
        "selector": {"dask.org/cluster-name": names.cluster, "dask.org/component": "scheduler"},
        "ports": [
            {"name": key, "port": port, "targetPort": key, "protocol": "TCP"} for key, port in PORTS.items()
        ],
    }
    worker = ["dask", "worker", "--name", "$(DASK_WORKER_NAME)", *worker_options(profile)]
    return {
        "scheduler": {"spec": scheduler, "service": service},
        "worker": {
            "replicas": profile.workers,
            "spec": _pod(profile, names, "worker", worker, profile.threads, profile.memory),
        },
    }


def _object(kind: str, profile: Profile, name: str, spec: dict[str, Any]) -> dict[str, Any]:
    return {"apiVersion": API, "kind": kind, "metadata": _metadata(profile, name), "spec": spec}


def dask_cluster(profile: Profile, name: str) -> dict[str, Any]:
    """With TLS, its pods need a `tls_secret` of the same name."""
    return _object("DaskCluster", profile, name, _cluster(profile, _Names(name, certificate=name)))


def dask_job(profile: Profile, arguments: Sequence[str]) -> list[dict[str, Any]]:
    """Return the DaskJob, after the Secret that it needs. The runner finds both in its variables."""
    refuse_lost_outputs(profile, arguments)
    names = _Names(profile.name, certificate=f"{profile.name}-{uuid.uuid4().hex[:8]}")  # never an old run's
    scheduler = json.dumps({"kind": "scheduler", "workers": profile.workers, "timeout": profile.timeout})
    command = ["dcca", *map(_literal, [arguments[0], "--cluster", scheduler, *arguments[1:]])]
    # With any other restart policy, a failed analysis is never marked as failed.
    runner = {**_pod(profile, names, "runner", command, 1, profile.driver_memory), "restartPolicy": "Never"}
    spec = {"job": {"spec": runner}, "cluster": {"spec": _cluster(profile, names)}}
    job = _object("DaskJob", profile, profile.name, spec)
    return [tls_secret(profile, names.certificate, Security.temporary()), job] if profile.tls else [job]
