"""A run on a private Ray keeps to this machine, and leaves nothing running."""

import os
import re
import signal
import time
from contextlib import suppress

import psutil
import pytest

from grbsearch.core.errors import ConfigError
from grbsearch.fit.samplers import resolve_sampler
from tests.cluster.campaigns import saved_fits, tables
from tests.cluster.nodes import alive, family, kill, title, wait_for

pytestmark = pytest.mark.slow


def assert_loopback_only(network_calls):
    if network_calls is None:
        pytest.skip("this needs strace, ip and user namespaces")
    addresses = set(re.findall(r'(?:inet_addr\(|AF_INET6, )"([^"]+)"', network_calls))
    assert "127.0.0.1" in addresses or "::ffff:127.0.0.1" in addresses
    assert addresses <= {"127.0.0.1", "::ffff:127.0.0.1", "::1"}


def test_nothing_is_sent_to_or_listens_on_another_address(undisturbed):
    assert_loopback_only(undisturbed.network_calls)


@pytest.fixture(scope="module")
def start_with_mpi(tiny):
    try:
        resolve_sampler("multinest", ranks=2)
    except ConfigError as error:
        pytest.skip(str(error))
    settings = ("triggers=[5]", "bursts.5.channels=[2]", "fit.sampler=multinest", "fit.ranks=2")
    return lambda out, **options: tiny.start(out, *settings, "cluster.cpus=2", **options)


def ranks(run):
    found = []
    for process in alive(family(run.process.pid)):
        with suppress(psutil.Error):
            if {"OMPI_COMM_WORLD_RANK", "PMI_RANK"} & set(process.environ()):
                found.append(process)
    return found if len(found) >= 2 else []


def interrupt_a_fit(run, how, may_linger=()):
    """Signal the driver while two ranks run, and wait until none of its processes is left."""
    run.until(lambda: ranks(run), "both ranks")
    processes = family(run.process.pid)
    watched = [process for process in processes if title(process) not in may_linger]
    began = time.monotonic()
    try:
        how(run.process.pid)
        wait_for(lambda: not alive(watched), "every process to end", seconds=30)
    finally:
        print(f"running after {time.monotonic() - began:.1f} s:", [*map(title, alive(watched))])
        kill(processes)
    return run


def test_ctrl_c_a_killed_driver_and_a_killed_rank(start_with_mpi, traced, tmp_path):
    undisturbed, out = tmp_path / "undisturbed", tmp_path / "out"
    prefix, network_calls = traced()
    start_with_mpi(undisturbed, prefix=prefix).ends_with(0)

    # A terminal sends Ctrl-C to the whole process group.
    run = interrupt_a_fit(start_with_mpi(out), lambda pid: os.killpg(pid, signal.SIGINT))
    assert "Interrupted" in run.ends_with(130).output
    # A batch system sends SIGTERM to the driver alone.
    run = interrupt_a_fit(start_with_mpi(out), lambda pid: os.kill(pid, signal.SIGTERM))
    assert "Interrupted" in run.ends_with(130).output
    # After kill -9, Ray's two idle agents try for a minute to report it before they go.
    agents = ("ray::DashboardAgent", "ray::RuntimeEnvAgent")
    interrupt_a_fit(start_with_mpi(out), lambda pid: os.kill(pid, signal.SIGKILL), agents)

    early_fits = saved_fits(out)
    run = start_with_mpi(out)
    run.until(lambda: ranks(run), "both ranks")[-1].kill()
    assert "will be tried again" in run.ends_with(0).output
    assert tables(out) == tables(undisturbed)
    assert early_fits.items() < saved_fits(out).items()
    if network_calls:
        # Open MPI's launcher listens on every interface, whatever it is told.
        assert_loopback_only(re.sub(r".* bind\(.*", "", network_calls.read_text()))
