from importlib.resources import files
from itertools import pairwise
from pathlib import Path

import pytest
import yaml

import dcca
from dcca.cluster._kubernetes import pod_state
from dcca.cluster._manifests import dask_cluster
from dcca.cluster._profile import load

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
    secret, job = yaml.safe_load_all(dcca.cluster.render(PROFILE, ["tune", "study.zarr"]))
    validate(job)
    validate(dask_cluster(load(PROFILE), "dcca"))
    made, shipped = (
        made_by_the_operator(job),
        [x for path in DEPLOY.glob("kubernetes/*.yaml") for x in yaml.safe_load_all(path.read_text())],
    )
    for resource in (*made.values(), *shipped, secret):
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


def test_no_text_is_left_for_kubernetes_to_take_for_a_value():
    words = ["tune", "y", "Y", "n", "1e-3", "08", "0o7", "~", "a: b", "\u00e9\n---\n"]
    text = dcca.cluster.render({**PROFILE, "name": "y", "env": {"N": "1e3"}}, words)
    _, job = yaml.safe_load_all(text)
    arguments = job["spec"]["job"]["spec"]["containers"][0]["args"]
    assert arguments[3:] == words[1:]
    tokens = list(yaml.scan(text))
    bare = [x.value for before, x in pairwise(tokens) if getattr(x, "plain", False) and before.id != "?"]
    assert set(bare) == {"true", "false", "1", "5", "8786", "8787", "10001"}


def test_each_job_has_a_key_of_its_own_that_only_its_secret_holds():
    secret, job = yaml.safe_load_all(dcca.cluster.render(PROFILE, ["tune", "s"]))
    other, _ = yaml.safe_load_all(dcca.cluster.render(PROFILE, ["tune", "s"]))
    assert secret["stringData"] != other["stringData"]
    assert "PRIVATE KEY" not in str(job)
    assert "tcp://" not in str(made_by_the_operator(job))
    assert str(job).count(secret["metadata"]["name"]) == 3  # the scheduler, the workers and the runner
    (job,) = yaml.safe_load_all(dcca.cluster.render(PROFILE | {"tls": False}, ["tune", "s"]))
    assert "tls" not in str(job)


@pytest.mark.parametrize(
    ("words", "claim"),
    [
        ("--out r", None),
        ("--report s3://bucket/r.html --folder paper", None),
        ("--folder=/tmp/paper", "data"),
        ("--checkpoint ../c", "data"),
        ("-o/database/r", "data"),
        ("-qo ~/r", "data"),
        ("--plot file:///tmp/p.png", "data"),
        ("--out memory://r", "data"),
    ],
)
def test_output_that_would_die_with_the_pod_is_refused(words, claim):
    with pytest.raises(dcca.DccaError, match="would be lost with the pod"):
        dcca.cluster.render(PROFILE | {"volume_claim": claim}, ["tune", "s", *words.split()])


def test_output_on_the_volume_or_a_server_is_accepted():
    dcca.cluster.render(PROFILE, ["tune", "s", "--out", "r", "--checkpoint=/data/c", "--folder", "."])
    dcca.cluster.render(PROFILE | {"volume_claim": None}, ["tune", "s", "--out", "s3://bucket/r"])


def test_a_waiting_pod_says_why():
    condition = {"status": "False", "reason": "Unschedulable", "message": "Insufficient cpu"}
    pod = {"metadata": {"name": "w"}, "status": {"phase": "Pending", "conditions": [condition]}}
    assert pod_state(pod) == "w is Pending: Unschedulable Insufficient cpu"
