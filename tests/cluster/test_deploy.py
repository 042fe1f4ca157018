"""The files in deploy/, against the installed Ray's schema and autoscaler."""

import copy
import json
import os
import re
import subprocess
import tomllib
from importlib import metadata
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement

from grbsearch.core.errors import ConfigError
from grbsearch.engine import cluster
from grbsearch.engine.settings import ClusterSettings
from tests.cluster.nodes import CHECKOUT, free_port

DEPLOY = CHECKOUT / "deploy"
CLOUDS = ("aws", "gcp")
every_config = pytest.mark.parametrize("name", [*CLOUDS, "on-premises"])


def load(name):
    return yaml.safe_load((DEPLOY / f"{name}.yaml").read_text())


def prepared(name):
    """A config as `ray up` uses it, with Ray's defaults filled in."""
    from ray.autoscaler._private.util import prepare_config

    return prepare_config(load(name))


@every_config
def test_a_config_fits_rays_schema(name):
    from ray.autoscaler._private.util import validate_config

    validate_config(prepared(name))


@every_config
def test_no_default_of_rays_installs_or_opens_anything(name):
    config = prepared(name)
    commands = " ".join(" ".join(config[key]) for key in config if key.endswith("_commands"))
    assert not re.search(r"pip install|0\.0\.0\.0", commands)
    assert config["head_setup_commands"] == config["worker_setup_commands"]
    assert "setup_node.sh" in config["head_setup_commands"][0]
    assert "--dashboard-host=127.0.0.1" in commands
    assert config["auth_mode"] == "token"


@every_config
def test_the_shipped_files_are_enough_to_build_the_package(name):
    mounts = load(name)["file_mounts"]
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    wheel = project["tool"]["hatch"]["build"]["targets"]["wheel"]
    needed = {*wheel["packages"], *wheel["force-include"], *project["project"]["license-files"]}
    assert {*needed, project["project"]["readme"], "pyproject.toml", "deploy"} == {*mounts.values()}
    for remote, local in mounts.items():
        assert remote == f"~/grbsearch-source/{local}" and (CHECKOUT / local).exists()


def test_every_dependency_is_pinned_to_a_version_that_the_package_accepts():
    lines = (DEPLOY / "requirements.txt").read_text().splitlines()
    pins = [Requirement(line) for line in lines if line and not line.startswith("#")]
    versions = {pin.name: str(pin.specifier).removeprefix("==") for pin in pins}
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]
    for wanted in [*project["dependencies"], *project["optional-dependencies"]["multinest"]]:
        assert versions[Requirement(wanted).name] in Requirement(wanted).specifier
    assert versions["ray"].split(".")[:2] == metadata.version("ray").split(".")[:2]


def test_no_file_holds_a_secret_or_admits_the_world():
    suspect = r"0\.0\.0\.0|::/0|AKIA|PRIVATE KEY|(?i:password|secret_?access|_credentials)|TOKEN="
    for file in DEPLOY.iterdir():
        assert not re.search(suspect, file.read_text()), file


@pytest.mark.parametrize("script", sorted(DEPLOY.glob("*.sh")), ids=lambda path: path.name)
def test_a_script_parses(script):
    subprocess.run(["bash", "-n", script], check=True)
    assert os.access(script, os.X_OK)


def test_aws_nodes_are_spot_machines_that_the_world_cannot_reach(tmp_path, monkeypatch):
    """Ray's own AWS code starts the nodes, in a mock account that holds the stack."""
    import boto3
    import moto
    from ray.autoscaler._private.aws import config as ray_aws
    from ray.autoscaler._private.aws.node_provider import AWSNodeProvider

    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("AWS_DEFAULT_REGION", load("aws")["provider"]["region"])
    with moto.mock_aws():
        ec2, stack = boto3.client("ec2"), load("aws-resources")
        image = ec2.describe_images()["Images"][0]["ImageId"]
        stack["Parameters"]["Image"] = {"Type": "String", "Default": image}
        values = {"Bucket": "results", "SshFrom": "203.0.113.7/32"}
        boto3.client("cloudformation").create_stack(
            StackName="grbsearch",
            TemplateBody=json.dumps(stack),
            Parameters=[{"ParameterKey": k, "ParameterValue": v} for k, v in values.items()],
        )
        config = ray_aws.bootstrap_aws(prepared("aws"))
        provider = AWSNodeProvider(config["provider"], config["cluster_name"])
        for kind in config["available_node_types"].values():
            provider.create_node(copy.deepcopy(kind["node_config"]), {}, 1)
        nodes = [r["Instances"][0] for r in ec2.describe_instances()["Reservations"]]
        groups = ec2.describe_security_groups()["SecurityGroups"]

    assert [node.get("InstanceLifecycle") == "spot" for node in nodes] == [False, True]
    assert len({node["IamInstanceProfile"]["Arn"] for node in nodes}) == 2
    (used,) = {group["GroupId"] for node in nodes for group in node["SecurityGroups"]}
    rules = [rule for group in groups for rule in group["IpPermissions"]]
    ranges = [(r.get("ToPort"), each["CidrIp"]) for r in rules for each in r["IpRanges"]]
    assert ranges == [(22, values["SshFrom"])]
    assert used in {pair["GroupId"] for rule in rules for pair in rule["UserIdGroupPairs"]}
    assert not re.fullmatch(stack["Parameters"]["SshFrom"]["AllowedPattern"], "0.0.0.0/0")


def test_gcp_nodes_use_what_the_script_creates(tmp_path):
    gcloud = tmp_path / "gcloud"
    gcloud.write_text('#!/bin/sh\necho "$@"\n')
    gcloud.chmod(0o755)

    def script(ssh_from):
        command = [DEPLOY / "gcp-resources.sh", "YOUR_PROJECT", "results", ssh_from]
        path = {"PATH": f"{tmp_path}:{os.defpath}"}
        return subprocess.run(command, env=path, capture_output=True, text=True, check=False).stdout

    assert script("0.0.0.0/0") == ""
    calls = script("203.0.113.7/32")
    assert re.findall(r"--source-ranges=(\S+)", calls) == ["10.42.0.0/20", "203.0.113.7/32"]
    config = load("gcp")
    region = config["provider"]["region"]
    assert f"subnets create grbsearch --network=grbsearch --region={region}" in calls
    head, spot = (kind["node_config"] for kind in config["available_node_types"].values())
    for node in (head, spot):
        (interface,) = node["networkInterfaces"]
        assert interface["subnetwork"] == f"regions/{region}/subnetworks/grbsearch"
    assert spot["scheduling"]["provisioningModel"] == "SPOT" and "scheduling" not in head
    assert f"serviceAccount:{spot['serviceAccounts'][0]['email']}" in calls


@pytest.fixture
def launched(tmp_path, monkeypatch):
    """A cluster as its head sees it, from a config and the sizes of the nodes that are up."""

    def launched(name, sizes):
        monkeypatch.setattr(Path, "home", lambda: tmp_path)
        (tmp_path / "ray_bootstrap_config.yaml").write_text(json.dumps(prepared(name)))
        monkeypatch.setattr(cluster.Cluster, "node_sizes", lambda _: sizes)
        return cluster.Cluster(is_local=False)

    return launched


@pytest.mark.parametrize(("name", "machine"), [("aws", ".xlarge"), ("gcp", "-standard-4")])
def test_the_head_fits_a_new_accounts_quota_and_can_search_alone(name, machine):
    head = load(name)["available_node_types"]["head"]
    node = head["node_config"]
    assert node.get("InstanceType", node.get("machineType")).endswith(machine)  # 4 vCPUs.
    assert head["resources"]["CPU"] == 3


@pytest.mark.parametrize("name", CLOUDS)
def test_ranks_are_judged_by_the_nodes_that_the_autoscaler_can_start(launched, name):
    launched(name, [0]).require_node_with(32)
    with pytest.raises(ConfigError, match="the largest node has 32"):
        launched(name, [0]).require_node_with(33)


def test_ranks_are_refused_on_premises_once_every_machine_has_joined(launched):
    launched("on-premises", [4, 8]).require_node_with(16)
    with pytest.raises(ConfigError, match="the largest node has 8"):
        launched("on-premises", [4, 8, 8]).require_node_with(16)


@pytest.mark.parametrize("address", ["127.0.0.1:{}", "http://127.0.0.1:{}", "127.0.0.1"])
def test_an_address_with_no_ray_is_refused_at_once(address):
    settings = ClusterSettings(address=address.format(free_port()))
    with pytest.raises(ConfigError, match="cannot join Ray"), cluster.connect(settings):
        pass
