"""A stand-in for a node: `python -m tests.cluster.sites.kubelet FOLDER`, on the control plane's host.

It runs each pod's command in a network namespace of its own, with the pod's variables and volume, and reports
on it to the real API server. It serves logs and port-forwards, and gives a Service's address to its ready
pod. There is no image, change of user, read-only root, limit or NetworkPolicy.
"""

import asyncio
import base64
import itertools
import os
import re
import ssl
import subprocess
import sys
from contextlib import suppress

import kr8s
from aiohttp import web

from tests.cluster.sites.network import Network

MOUNT = 'mount --bind "$1" "$2" && shift 2 && exec "$@"'


def expand(text, variables):
    """Kubernetes' rule: $$ is $, and $(NAME) is replaced if NAME is known."""
    return re.sub(r"\$(\$)|\$\((\w+)\)", lambda found: found[1] or variables.get(found[2], found[0]), text)


async def one(kind, name, namespace=None):
    """What is absent raises NotFoundError, so that its pod waits, as under a real kubelet."""
    found = [x async for x in kr8s.asyncio.get(kind, name, namespace=namespace)]
    if not found:
        raise kr8s.NotFoundError(name)
    return found[0].raw


class Sandbox:
    def __init__(self, network, number, pod):
        self.network, self.host, self.address = network, f"pod{number}", f"10.75.0.{number}"
        self.spec, self.namespace = pod.raw["spec"], pod.namespace
        (self.container,) = self.spec["containers"]
        self.log, self.process, self.reported = network.folder / f"{pod.name}.log", None, None
        network.add_host(self.host, eth0=("pods", self.address))

    async def _start(self):
        variables = {name: os.environ[name] for name in ("PATH", "PYTHONPATH") if name in os.environ}
        for source in self.container.get("envFrom", ()):
            secret = await one("secrets", source["secretRef"]["name"], self.namespace)
            variables |= {name: base64.b64decode(value).decode() for name, value in secret["data"].items()}
        for item in self.container["env"]:
            variables[item["name"]] = expand(item["value"], variables)
        words = [expand(word, variables) for word in self.container["command"] + self.container["args"]]
        words = ["env", f"--chdir={self.container.get('workingDir', '/')}", *words]
        paths = {mount["name"]: mount["mountPath"] for mount in self.container["volumeMounts"]}
        for volume in self.spec["volumes"]:
            if claimed := volume.get("persistentVolumeClaim"):
                claim = await one("persistentvolumeclaims", claimed["claimName"], self.namespace)
                disk = await one("persistentvolumes", claim["spec"]["volumeName"])
                words = [
                    "sh",
                    "-c",
                    MOUNT,
                    "sh",
                    disk["spec"]["hostPath"]["path"],
                    paths[volume["name"]],
                    *words,
                ]
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                self.network.on(self.host, *words), env=variables, stdout=log, stderr=log
            )

    async def _ready(self):
        if "readinessProbe" not in self.container:
            return True
        ports = {port["name"]: port["containerPort"] for port in self.container["ports"]}
        try:
            port = ports[self.container["readinessProbe"]["tcpSocket"]["port"]]
            (await asyncio.open_connection(self.address, port))[1].close()
        except OSError:
            return False
        return True

    async def tend(self, pod):
        if self.process is None or (
            self.process.poll() is not None and self.spec["restartPolicy"] == "Always"
        ):
            await self._start()
        phase = {None: "Running", 0: "Succeeded"}.get(self.process.poll(), "Failed")
        ready = phase == "Running" and (self.reported == (phase, True) or await self._ready())
        if self.reported != (phase, ready):
            conditions = [{"type": kind, "status": str(ready)} for kind in ("Ready", "ContainersReady")]
            status = {"phase": phase, "podIP": self.address, "conditions": conditions}
            await pod.patch({"status": status}, subresource="status")
            self.reported = phase, ready

    def stop(self):
        self.network.remove(self.host)
        if self.process is not None:
            self.process.wait()


class Node:
    def __init__(self, network):
        self.network, self.numbers = network, itertools.count(2)
        self.sandboxes, self.routed = {}, set()

    async def tend_pods(self):
        pods = {
            x.name: x async for x in kr8s.asyncio.get("pods", namespace=kr8s.ALL) if x.spec.get("nodeName")
        }
        for name in set(self.sandboxes) - set(pods):
            self.sandboxes.pop(name).stop()
        for name, pod in pods.items():
            with suppress(kr8s.NotFoundError):
                if "deletionTimestamp" in pod.metadata:
                    await pod.delete(force=True)
                    continue
                if name not in self.sandboxes:
                    self.sandboxes[name] = Sandbox(self.network, next(self.numbers), pod)
                await self.sandboxes[name].tend(pod)

    async def route_services(self):
        addresses = {}
        async for service in kr8s.asyncio.get("services", namespace=kr8s.ALL):
            address = addresses[service.name] = service.spec.clusterIP
            if (service.name, address) not in self.routed:
                self.routed.add((service.name, address))
                self.network.name(address, f"{service.name}.{service.namespace}.svc.cluster.local")
        async for found in kr8s.asyncio.get("endpointslices", namespace=kr8s.ALL):
            address = addresses.get(found.labels["kubernetes.io/service-name"])
            for endpoint in found.raw.get("endpoints") or ():
                sandbox = self.sandboxes.get(endpoint.get("targetRef", {}).get("name"))
                if sandbox and address and endpoint["conditions"]["ready"] and sandbox not in self.routed:
                    self.routed.add(sandbox)
                    self.network.ip(sandbox.host, "address", "add", f"{address}/24", "dev", "eth0")

    async def logs(self, request):
        return web.Response(body=self.sandboxes[request.match_info["pod"]].log.read_bytes())

    async def forward(self, request):
        """A frame starts with its channel, 0 for data and 1 for errors. Both open with the port."""
        port, socket = int(request.query["port"]), web.WebSocketResponse(max_msg_size=0)
        await socket.prepare(request)
        for channel in (b"\0", b"\1"):
            await socket.send_bytes(channel + port.to_bytes(2, "little"))
        reader, writer = await asyncio.open_connection(
            self.sandboxes[request.match_info["pod"]].address, port
        )

        async def answer():
            with suppress(OSError):
                while data := await reader.read(1 << 15):
                    await socket.send_bytes(b"\0" + data)
            await socket.close()

        answering = asyncio.create_task(answer())
        async for frame in socket:
            writer.write(frame.data[1:])
        writer.close()
        await answering
        return socket


async def main(network):
    node, app = Node(network), web.Application()
    app.router.add_get("/containerLogs/{namespace}/{pod}/{container}", node.logs)
    app.router.add_get("/portForward/{namespace}/{pod}", node.forward)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(network.folder / "apiserver.crt", network.folder / "apiserver.key")
    await (runner := web.AppRunner(app)).setup()
    await web.TCPSite(runner, "10.75.0.1", 10250, ssl_context=tls).start()
    while True:
        await node.route_services()
        await node.tend_pods()
        await asyncio.sleep(0.3)


if __name__ == "__main__":
    asyncio.run(main(Network(sys.argv[1])))
