"""The Kubernetes and systemd examples, which are checked but not run."""

import configparser
import json
import shlex
import tomllib
from pathlib import Path

import jsonschema
import kubernetes_validate
import pytest
import typer
import yaml
from packaging.requirements import Requirement

from ewdp_ray.cli.app import app
from ewdp_ray.cli.flags import configure
from ewdp_ray.engine.runtime.guard import RESOURCES, SETTINGS
from ewdp_ray.pipeline.dated_folders import resolve
from ewdp_ray.tracking.destination import OFFLINE
from tests.conftest import DATA

ROOT = Path(__file__).parents[2]
RAYJOB = yaml.safe_load((ROOT / "jobs/rayjob.yaml").read_text())
CLUSTER = RAYJOB["spec"]["rayClusterSpec"]
SCHEMA = json.loads((DATA / "kuberay/rayjob_fields.json").read_text())


def settings_of(command):
    program, name, *arguments = shlex.split(command)
    assert (Path(program).name, name) == ("ewdp", "run")
    flags = typer.main.get_command(app).commands["run"].make_context("run", arguments).params
    source = flags.pop("source").replace("/opt/ewdp-ray", str(ROOT))
    return configure(source, {key: value for key, value in flags.items() if value != ()})


def test_the_rayjob_fits_kuberay():
    jsonschema.validate(RAYJOB, SCHEMA)
    with pytest.raises(jsonschema.ValidationError, match="workerGroups"):
        jsonschema.validate(RAYJOB | {"spec": {"rayClusterSpec": CLUSTER | {"workerGroups": []}}}, SCHEMA)
    assert settings_of(RAYJOB["spec"]["entrypoint"]).out.startswith("s3://")


@pytest.mark.parametrize("group", [CLUSTER["headGroupSpec"], *CLUSTER["workerGroupSpecs"]])
def test_the_pods_fit_kubernetes(group):
    pod = {
        "apiVersion": "v1",
        "kind": "PodTemplate",
        "metadata": {"name": "ewdp"},
        "template": group["template"],
    }
    assert kubernetes_validate.validate(pod, kubernetes_validate.latest_version(), strict=True)


# The setting that is left out would confine Ray to one machine.
RAY_GUARDS = {name: value for name, value in SETTINGS.items() if name != "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"}


@pytest.mark.parametrize("group", [CLUSTER["headGroupSpec"], *CLUSTER["workerGroupSpecs"]])
def test_every_node_has_rays_guards(group):
    (container,) = group["template"]["spec"]["containers"]
    assert {each["name"]: each["value"] for each in container["env"]}.items() >= RAY_GUARDS.items()
    # KubeRay hands the value to a shell.
    assert json.loads(*shlex.split(group["rayStartParams"]["resources"])) == RESOURCES


def test_the_head_has_the_file_that_stops_its_metadata_probes():
    template = CLUSTER["headGroupSpec"]["template"]
    ((name, content),) = template["metadata"]["annotations"].items()
    (item,) = template["spec"]["volumes"][0]["downwardAPI"]["items"]
    (mount,) = template["spec"]["containers"][0]["volumeMounts"]
    assert (item["fieldRef"]["fieldPath"], content) == (f"metadata.annotations['{name}']", "{}")
    assert (mount["subPath"], mount["mountPath"]) == (item["path"], "/home/ray/ray_bootstrap_config.yaml")


def test_the_image_and_the_runtime_environment_have_every_guard():
    variables = yaml.safe_load((ROOT / "jobs/runtime-env.yaml").read_text())["env_vars"]
    assert variables == RAY_GUARDS | OFFLINE | {"RAY_JOB_STOP_WAIT_TIME_S": "60"}
    words = shlex.split((ROOT / "jobs/Dockerfile").read_text(), comments=True)
    assert {f"{name}={value}" for name, value in (RAY_GUARDS | OFFLINE).items()} <= set(words)
    assert "$HOME/ray_bootstrap_config.yaml" in words


def test_the_cluster_has_a_ray_that_the_package_accepts():
    dependencies = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (ray,) = (each for each in map(Requirement, dependencies) if each.name == "ray")
    assert CLUSTER["rayVersion"] in ray.specifier
    assert f"rayproject/ray:{CLUSTER['rayVersion']}-" in (ROOT / "jobs/Dockerfile").read_text()


def test_the_service_runs_a_dated_config():
    unit = configparser.ConfigParser()
    unit.read(ROOT / "jobs/ewdp.service")
    config = settings_of(unit["Service"]["ExecStart"])
    assert config.previous == "latest"
    assert resolve(config).out != config.out
