"""A new cloud account, whose quota admits the head and no worker."""

import os
import shutil
import subprocess
import sys
from functools import partial
from types import SimpleNamespace

import pytest
import yaml

from grbsearch.engine import watch
from grbsearch.engine.local_ray import ClusterError, private_environment, ray_folder
from tests.cluster.campaigns import tables
from tests.cluster.nodes import CHECKOUT, family, free_port, kill, wait_for

REFUSAL = "(MaxSpotInstanceCountExceeded): Max spot instance count exceeded"


@pytest.mark.slow
def test_the_head_searches_alone_and_says_why(tiny, undisturbed, tmp_path):
    """Ray's own autoscaler, with the shipped config and a provider that refuses every worker."""
    from ray.autoscaler._private.util import prepare_config

    config = prepare_config(yaml.safe_load((CHECKOUT / "deploy/aws.yaml").read_text()))
    config["provider"] = {"type": "external", "module": "tests.cluster.refusing_cloud.Provider"}
    config["file_mounts"] = {}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    cpus, port = config["available_node_types"]["head"]["resources"]["CPU"], free_port()
    with ray_folder() as folder:
        guard = private_environment(folder / "home") | {
            "RAY_TMPDIR": str(folder),
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN_PATH": str(folder / "home/.ray/auth_token"),
            "RAY_enable_autoscaler_v2": "1",
            "RAY_CLOUD_INSTANCE_ID": "head",
            "RAY_NODE_TYPE_NAME": "head",
            "AUTOSCALER_UPDATE_INTERVAL_S": "1",
            "PYTHONPATH": str(CHECKOUT),
        }
        start = [sys.executable, "-m", "ray.scripts.scripts", "start", "--head", "--block"]
        start += [f"--temp-dir={folder}"]
        start += [f"--port={port}", f"--num-cpus={cpus}", "--include-dashboard=false"]
        start += [f"--autoscaling-config={tmp_path}/config.yaml", f"--object-store-memory={2**27}"]
        with subprocess.Popen(start, env=os.environ | guard, stdin=subprocess.DEVNULL) as head:
            try:
                wait_for(
                    lambda: head.poll() or (folder / "ray_current_cluster").exists(), "Ray", 120
                )
                variables = {name: guard[name] for name in guard if name.startswith("RAY_")}
                search = partial(tiny.start, RAY_ADDRESS=f"127.0.0.1:{port}", **variables)
                search(out := tmp_path / "out").ends_with(0)
                # Fits that outnumber the head's CPUs, and last until the cloud has answered.
                shutil.copytree(out, tmp_path / "long", ignore=shutil.ignore_patterns("fits"))
                run = search(tmp_path / "long", HANG_FITS="1")
                run.until(lambda: "could not be started" in run.output, "the refusal")
                assert f"{REFUSAL} Ask for a larger quota" in run.output
                run.process.terminate()
                run.ends_with(130)
            finally:
                kill(family(head.pid))
    assert tables(out) == tables(undisturbed.out)


@pytest.mark.parametrize(
    ("line", "is_final"),
    [
        (f"Failed to launch 1 nodes of type spot: Node Launch Exception {REFUSAL}", True),
        (f"Failed to launch 1 node(s) of type spot. {REFUSAL}", True),
        ("Failed to launch 2 nodes of type spot: {'errors': [{'code': 'QUOTA_EXCEEDED'}]}", True),
        ("Failed to launch 1 nodes of type spot: (InsufficientInstanceCapacity)", False),
        ("Ray installation failed on instance i-1: setup_node.sh ended with 1", False),
    ],
)
def test_a_task_that_needs_a_worker_waits_for_anything_but_a_quota(
    line, is_final, tmp_path, monkeypatch, caplog
):
    (log := tmp_path / "monitor.log").write_text("Failed to launch 1 nodes of type old: quota\n")
    cluster = SimpleNamespace(autoscaler_log=log, node_sizes=lambda: [3], require_node_with=int)
    monkeypatch.setattr(watch, "time", clock := SimpleNamespace(monotonic=lambda: 0))
    watching = watch.Watch(cluster, patience=7200)
    log.write_text(f"{log.read_text()}INFO {line}\nINFO more\n")
    watching.survey(widest=8)
    assert line[-20:] in caplog.text and "old" not in caplog.text
    clock.monotonic = lambda: 100
    if not is_final:
        assert watching.survey(widest=8) == 3
        clock.monotonic = lambda: 8000
    with pytest.raises(ClusterError, match="larger quota" if is_final else "none joined") as caught:
        watching.survey(widest=8)
    assert line[-20:] in str(caught.value)
