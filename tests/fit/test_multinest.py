import os
import signal
import subprocess
import sys
import threading
from functools import partial

import psutil
import pytest

from grbsearch.core.errors import ConfigError
from grbsearch.fit.model import Model
from grbsearch.fit.multinest import group as group_module
from grbsearch.fit.multinest import library as multinest
from grbsearch.fit.multinest.installation import PREFIX_VARIABLE, find_installation, library_file
from grbsearch.fit.multinest.sampler import Ranks, explore, rank_group, stop_ranks
from grbsearch.fit.result import FitError, FitTimeout
from grbsearch.fit.run import fit_curve
from grbsearch.fit.samplers import resolve_sampler
from grbsearch.fit.sampling.target import Deadline
from grbsearch.fit.settings import FitSettings, Priors
from tests.fit import plain_model as plain
from tests.fit.analytic import GAUSSIAN, HALF_FORBIDDEN, problem

pytestmark = pytest.mark.slow

needs_multinest = pytest.mark.skipif(
    resolve_sampler("auto", ranks=2) != "multinest", reason="run scripts/install_multinest.sh"
)


@pytest.fixture(scope="module", autouse=True)
def no_ranks_left():
    yield
    stop_ranks()


def shared_run(target, n_live, n_ranks):
    return [partial(multinest.run, target, n_live, 1, n_ranks)] * n_ranks


def endless_run(n_ranks):
    return shared_run(problem(GAUSSIAN, 23)[0], 5000, n_ranks)


def have_ended(processes):
    def running(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    for _ in range(200):
        if not any(map(running, processes)):
            return True
        psutil.wait_procs(processes, timeout=0.1)
    return False


def test_a_missing_multinest_falls_back_only_for_auto(monkeypatch, tmp_path):
    monkeypatch.setenv(PREFIX_VARIABLE, str(tmp_path))
    assert resolve_sampler("auto") == "slice"
    with pytest.raises(ConfigError, match=r"install_multinest\.sh"):
        resolve_sampler("multinest")
    with pytest.raises(ConfigError, match="unknown sampler"):
        resolve_sampler("emcee")


@needs_multinest
def test_ranks_are_refused_without_the_mpi_library(monkeypatch, tmp_path):
    (tmp_path / "lib").mkdir()
    library = library_file(find_installation().libraries)
    (tmp_path / "lib" / library.name).symlink_to(library)
    monkeypatch.setenv(PREFIX_VARIABLE, str(tmp_path))
    with pytest.raises(ConfigError, match="without MPI"):
        resolve_sampler("multinest", ranks=2)


@needs_multinest
def test_ranks_stay_out_of_the_batch_allocation_and_use_one_thread(monkeypatch):
    monkeypatch.setenv("SLURM_NODELIST", "node[1-4]")
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    environment = group_module.rank_environment(find_installation())
    assert "SLURM_NODELIST" not in environment
    assert environment["OMP_NUM_THREADS"] == "1"


@needs_multinest
def test_one_rank_agrees_with_the_slice_sampler_and_is_kept(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    model = Model(lensed=True)
    curve = plain.observed(model, plain.LENS, seed=1)

    def fit(sampler):
        return fit_curve(curve, model, Priors(), FitSettings(sampler=sampler), 3, effort="quick")

    first, pids = fit("multinest").summary, rank_group(1, Deadline()).pids
    assert first.sampler == "multinest" and first.reliable
    assert first.ln_z == pytest.approx(fit("slice").summary.ln_z, abs=0.15)
    assert fit("multinest").summary.ln_z == first.ln_z
    assert rank_group(1, Deadline()).pids == pids
    assert not {"pymultinest", "mpi4py.MPI"} & set(sys.modules)
    assert not list(tmp_path.iterdir())


@needs_multinest
def test_a_forbidden_part_of_the_prior_does_not_bias_multinest():
    target, truth = problem(HALF_FORBIDDEN, 2)
    assert explore(target, 1000, 0, Deadline()).ln_z == pytest.approx(truth, abs=0.35)


@needs_multinest
def test_a_time_limit_ends_the_rank():
    group = rank_group(1, Deadline())
    processes = [psutil.Process(pid) for pid in group.pids]
    with pytest.raises(FitTimeout):
        group.map(endless_run(1), Deadline(0.3))
    assert have_ended(processes)


@needs_multinest
def test_two_ranks_share_one_run():
    target, truth = problem(GAUSSIAN, 2)
    group = rank_group(2, Deadline())
    answers = group.map(shared_run(target, 50, 2), Deadline())
    assert len(set(group.pids)) == 2
    assert all(answer.calls > 50 for answer in answers)
    (result,) = (answer for answer in answers if answer.posterior is not None)
    assert result.ln_z == pytest.approx(truth, abs=1.2)


@needs_multinest
def test_each_rank_makes_whole_runs_of_its_own():
    target, _ = problem(GAUSSIAN, 2)
    jobs = [partial(explore, target, 50, seed, n_ranks=2) for seed in (1, 2, 3, 1, 2)]
    ln_z = [run.ln_z for run in Ranks(2).map(jobs, Deadline())]
    assert ln_z[3:] == ln_z[:2] and len(set(ln_z)) == 3


@needs_multinest
def test_a_fit_with_a_residual_on_two_ranks_is_repeatable_and_agrees_with_one_process():
    model = Model("fred_sg")
    curve = plain.observed(Model(), plain.PULSE, seed=1)

    def fit(**settings):
        return fit_curve(curve, model, Priors(), FitSettings(**settings), 3, effort="quick").summary

    spread, alone = fit(sampler="multinest", ranks=2), fit(sampler="slice")
    assert spread.reliable
    assert spread.ln_z == pytest.approx(alone.ln_z, abs=3 * (spread.ln_z_err + alone.ln_z_err))
    assert fit(sampler="multinest", ranks=2).ln_z == spread.ln_z


def patient_job(seconds, deadline):
    for _ in range(round(10 * seconds)):
        deadline.check()
        threading.Event().wait(0.1)
    return seconds


@needs_multinest
def test_a_job_that_checks_its_deadline_is_not_taken_for_hung(monkeypatch):
    Ranks(2).map([partial(patient_job, 0)], Deadline())  # The rank imports this file.
    monkeypatch.setattr(group_module, "STALL_LIMIT", 2)
    assert Ranks(2).map([partial(patient_job, 3)], Deadline()) == [3]


@needs_multinest
@pytest.mark.parametrize(("blow", "message"), [(signal.SIGKILL, "ended"), (signal.SIGSTOP, "hung")])
def test_a_lost_rank_is_reported_and_replaced(monkeypatch, blow, message):
    group = rank_group(2, Deadline())
    processes = [psutil.Process(pid) for pid in group.pids]
    threading.Timer(0.2, os.kill, (group.pids[1], blow)).start()
    with monkeypatch.context() as patch, pytest.raises(FitError, match=f"rank {message}"):
        if blow == signal.SIGSTOP:
            patch.setattr(group_module, "STALL_LIMIT", 1.5)
        group.map(endless_run(2), Deadline())
    assert have_ended(processes)
    target, truth = problem(GAUSSIAN, 2)
    assert explore(target, 50, 0, Deadline(), n_ranks=2).ln_z == pytest.approx(truth, abs=1.2)


PARENT = """
from tests.fit.test_multinest import Deadline, endless_run, rank_group
jobs, group = endless_run(2), rank_group(2, Deadline())
print("ready", flush=True)
group.map(jobs, Deadline())
"""


@needs_multinest
def test_ranks_die_with_a_killed_parent(pytestconfig):
    command = [sys.executable, "-c", PARENT]
    with subprocess.Popen(command, cwd=pytestconfig.rootpath, stdout=subprocess.PIPE) as parent:
        try:
            assert parent.stdout.readline() == b"ready\n"
            family = psutil.Process(parent.pid).children(recursive=True)
            with pytest.raises(subprocess.TimeoutExpired):
                parent.wait(0.5)
        finally:
            parent.kill()
    assert len(family) >= 3
    assert have_ended(family)
