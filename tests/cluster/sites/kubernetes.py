"""A real control plane and the real Dask operator, set up with the manifests in deploy/kubernetes."""

import os
import secrets
import sys
from importlib.resources import files
from pathlib import Path

import yaml
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from tests.cluster.support import until

TOP = Path(__file__).parents[3]
ADDRESS = "10.75.0.1"  # pods follow, and services have the upper half
GROUPS = {"admin": "system:masters", "operator": "operators", "user": "dcca-users", "stranger": "others"}
NODE = f"""
apiVersion: v1
kind: Node
metadata: {{name: node}}
status:
  capacity: {{cpu: "16", memory: 64Gi, pods: "100"}}
  addresses: [{{type: InternalIP, address: {ADDRESS}}}]
  daemonEndpoints: {{kubeletEndpoint: {{Port: 10250}}}}
  conditions: [{{type: Ready, status: "True"}}]
"""
ROLE = """
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata: {name: operator}
rules:"""
VOLUME = """
apiVersion: v1
kind: PersistentVolume
metadata: {{name: data}}
spec: {{capacity: {{storage: 100Gi}}, accessModes: [ReadWriteMany], hostPath: {{path: "{path}"}}}}
"""


class Kubernetes:
    """`user` has only what deploy/kubernetes/rbac.yaml gives, and `operator` only what its own chart does."""

    def __init__(self, network):
        self.network, self.folder, self.volume = network, network.folder, network.folder / "volume"
        network.add_bridge("pods")
        network.add_host("control", eth0=("pods", ADDRESS))
        self._make_accounts()
        self._start_api_server()
        self._install()
        for program, *options in (
            ["kube-controller-manager", "--controllers=*,-nodelifecycle"],
            ["kube-scheduler"],
        ):
            options += [f"--kubeconfig={self.folder}/admin", "--leader-elect=false", "--secure-port=0"]
            network.serve("control", program, *options)
        operator = ["run", "-m", "dask_kubernetes.operator.controller", "--all-namespaces", "--standalone"]
        network.serve("control", sys.executable, "-m", "kopf", *operator, env=self.environment("operator"))
        kubelet = [sys.executable, "-m", "tests.cluster.sites.kubelet", self.folder]
        network.serve("control", *kubelet, env=self.environment("admin"), cwd=TOP)
        until(lambda: "Bound" in self.kubectl("get", "persistentvolumeclaims"))

    def environment(self, who):
        path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        kept = {name: value for name, value in os.environ.items() if not name.startswith("KUBE")}
        return {**kept, "KUBECONFIG": str(self.folder / who), "HOME": str(self.folder), "PATH": path}

    def kubectl(self, *words, who="admin", **options):
        return self.network.run("control", "kubectl", *words, env=self.environment(who), **options).stdout

    def _make_accounts(self):
        tokens = {who: secrets.token_hex() for who in GROUPS}
        (self.folder / "tokens").write_text("".join(f"{tokens[x]},{x},{x},{GROUPS[x]}\n" for x in GROUPS))
        server = {
            "server": f"https://{ADDRESS}:6443",
            "certificate-authority": f"{self.folder}/apiserver.crt",
        }
        for who, token in tokens.items():
            entries = {
                "cluster": server,
                "user": {"token": token},
                "context": {
                    "cluster": "test",
                    "user": "test",
                    "namespace": "dcca" if who == "admin" else "default",
                },
            }
            config = {f"{kind}s": [{"name": "test", kind: entry}] for kind, entry in entries.items()}
            (self.folder / who).write_text(yaml.safe_dump({**config, "current-context": "test"}))
        form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        (self.folder / "signing.key").write_bytes(rsa.generate_private_key(65537, 2048).private_bytes(*form))

    def _start_api_server(self):
        self.network.serve("control", "etcd", f"--data-dir={self.folder}/etcd", "--unsafe-no-fsync")
        options = {
            "etcd-servers": "http://127.0.0.1:2379",
            "bind-address": ADDRESS,
            "advertise-address": ADDRESS,
            "cert-dir": self.folder,
            "token-auth-file": self.folder / "tokens",
            "authorization-mode": "RBAC",
            "service-cluster-ip-range": "10.75.0.128/25",
            "service-account-issuer": "https://kubernetes.default.svc",
            "service-account-key-file": self.folder / "signing.key",
            "service-account-signing-key-file": self.folder / "signing.key",
            "disable-admission-plugins": "TaintNodesByCondition",  # the stand-in sends no heartbeat
        }
        self.network.serve(
            "control", "kube-apiserver", *(f"--{key}={value}" for key, value in options.items())
        )
        until(lambda: self.kubectl("get", "--raw=/readyz", code=None) == "ok")

    def _install(self):
        chart = files("dask_kubernetes") / "operator/deployment/helm/dask-kubernetes-operator"
        self.kubectl("create", "-f", chart / "crds")
        rules = (chart / "templates/clusterrole.yaml").read_text().partition("\nrules:")[2].partition("{{")[0]
        role = ROLE + rules
        self.volume.mkdir()
        self.kubectl("create", "-f", "-", input="\n---\n".join([role, NODE, VOLUME.format(path=self.volume)]))
        self.kubectl("create", "clusterrolebinding", "operator", "--clusterrole=operator", "--user=operator")
        shipped = ("namespace", "rbac", "network-policy", "storage-volume", "storage-s3")
        self.kubectl("apply", *(f"--filename={TOP}/deploy/kubernetes/{name}.yaml" for name in shipped))
        self.kubectl("wait", "--for=condition=Established", "customresourcedefinitions", "--all")
