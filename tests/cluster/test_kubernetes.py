import os
import re
import subprocess
import sys
from contextlib import ExitStack
from importlib.resources import files
from pathlib import Path

import pytest
import yaml

import dcca
from dcca.cluster._kubernetes import pod_state
from dcca.cluster._manifests import dask_cluster
from dcca.cluster._profile import load
from tests.cluster.support import free_port, started
from tests.helpers import TUNE, assert_same_fit, run

operator = pytest.importorskip("dask_kubernetes.operator.controller.controller")
jsonschema = pytest.importorskip("jsonschema")
kubernetes_validate = pytest.importorskip("kubernetes_validate")
DEPLOY = Path(__file__).parents[2] / "deploy"
PROFILE = {
    **yaml.safe_load((DEPLOY / "kubernetes.yaml").read_text()),
    "secret": "dcca-s3",
    "env": {"A": "$(B)"},
    "workers": 1,
}


def closed(schema):
    """The schema, refusing fields that it does not list."""
    if not isinstance(schema, dict):
        return schema
    listed = schema.get("type") == "object" and "properties" in schema
    return {
        **({"additionalProperties": False} if listed else {}),
        **{key: closed(value) for key, value in schema.items()},
    }


def validate(resource):
    crd = (
        files("dask_kubernetes")
        / f"operator/deployment/helm/dask-kubernetes-operator/crds/{resource['kind'].lower()}.yaml"
    )
    schema = yaml.load(crd.read_text(), yaml.CSafeLoader)["spec"]["versions"][0]["schema"]["openAPIV3Schema"]
    jsonschema.Draft4Validator(closed(schema["properties"]["spec"])).validate(resource["spec"])


def made_by_the_operator(job):
    name, labels, cluster = job["metadata"]["name"], job["metadata"]["labels"], job["spec"]["cluster"]["spec"]
    return {
        "scheduler": operator.build_scheduler_deployment_spec(name, cluster["scheduler"]["spec"], {}, labels),
        "worker": operator.build_worker_deployment_spec(
            f"{name}-default", "dcca", name, "0", cluster["worker"]["spec"], {}, labels
        ),
        "runner": operator.build_job_pod_spec(name, name, "dcca", job["spec"]["job"]["spec"], {}, labels),
        "service": operator.build_scheduler_service_spec(name, cluster["scheduler"]["service"], {}, labels),
    }


def test_objects_validate_strictly():
    job = yaml.safe_load(dcca.cluster.render(PROFILE, ["tune", "study.zarr"]))
    validate(job)
    validate(dask_cluster(load(PROFILE), "dcca"))
    made, shipped = (
        made_by_the_operator(job),
        [x for path in DEPLOY.glob("kubernetes/*.yaml") for x in yaml.safe_load_all(path.read_text())],
    )
    for resource in (*made.values(), *shipped):
        kubernetes_validate.validate(resource, "1.31", strict=True)

    (policy,) = (x for x in shipped if x["kind"] == "NetworkPolicy")
    allowed = policy["spec"]["ingress"][0]["from"][0]["podSelector"]["matchLabels"]
    assert all(allowed.items() <= resource["metadata"]["labels"].items() for resource in made.values())
    runner = made["runner"]["spec"]
    assert (made["service"]["spec"]["type"], runner["restartPolicy"]) == ("ClusterIP", "Never")
    assert runner["containers"][0]["resources"]["limits"] == {"cpu": "1", "memory": "3815Mi"}
    job["spec"]["job"]["spec"]["containers"][0]["arg"] = []
    with pytest.raises(jsonschema.ValidationError):
        validate(job)


def test_the_jobs_commands_give_the_local_answer(toy_path, tuned, tmp_path):
    (tmp_path / "k.yaml").write_text(yaml.safe_dump({**PROFILE, "threads": 2}))
    out = str(tmp_path / "r: $(HOME) $$")
    made = made_by_the_operator(
        yaml.safe_load(
            run("cluster", "render", tmp_path / "k.yaml", "--", "tune", toy_path, *TUNE, "--out", out).stdout
        )
    )
    # Only the addresses change, to keep everything on loopback.
    here = {"0.0.0.0": "127.0.0.1", "8786": str(free_port()), "127.0.0.1:8787": "127.0.0.1:0"}
    with ExitStack() as stack:
        for role in ("scheduler", "worker", "runner"):
            spec = made[role]["spec"]
            (container,) = spec.get("template", {"spec": spec})["spec"]["containers"]
            env = {item["name"]: item["value"] for item in container["env"]}
            if "DASK_SCHEDULER_ADDRESS" in env:
                env["DASK_SCHEDULER_ADDRESS"] = f"tcp://127.0.0.1:{here['8786']}"
            words = [here.get(word, word) for word in container["command"] + container["args"]]
            words = [
                re.sub(r"\$(\$)|\$\((\w+)\)", lambda m, env=env: m[1] or env[m[2]], word) for word in words
            ]
            env = {
                **os.environ,
                **env,
                "HOME": str(tmp_path),
                "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
            }
            words += ["--host", "127.0.0.1", "--no-nanny"] * (role == "worker")
            process = stack.enter_context(
                started(words, env=env, cwd=tmp_path, stderr=subprocess.DEVNULL if role != "runner" else None)
            )
        assert process.wait(200) == 0
    assert_same_fit(dcca.open(out), tuned)


def test_a_waiting_pod_says_why():
    condition = {"status": "False", "reason": "Unschedulable", "message": "Insufficient cpu"}
    pod = {"metadata": {"name": "w"}, "status": {"phase": "Pending", "conditions": [condition]}}
    assert pod_state(pod) == "w is Pending: Unschedulable Insufficient cpu"
