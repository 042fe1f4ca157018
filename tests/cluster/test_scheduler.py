"""The scheduler and its pools, on a real Ray, with toy steps."""

import time
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from grbsearch.core.errors import ConfigError, StorageError
from grbsearch.engine import backlog, pool, watch, worker
from grbsearch.engine.cache import StepCache, replay
from grbsearch.engine.cluster import connect
from grbsearch.engine.local_ray import ClusterError
from grbsearch.engine.scheduler import Scheduler
from grbsearch.engine.settings import ClusterSettings
from grbsearch.storage.folder import Folder
from grbsearch.storage.lock import Lock
from grbsearch.storage.steps import Failure, Step
from tests.cluster import toys
from tests.cluster.nodes import CHECKOUT, alive, family, wait_for

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def ray_here():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(CHECKOUT))
        with connect(ClusterSettings(address="local", cpus=2)) as cluster:
            yield cluster


@pytest.fixture
def cache(tmp_path):
    folder = Folder(str(tmp_path))
    return StepCache(folder, Lock(folder), print)


@pytest.fixture
def run(ray_here, cache):
    """Runs plans, in which a burst is just its trigger, and returns the scheduler."""

    def run(plans, **settings):
        scheduler = Scheduler(
            cache, int, lambda: pool.TaskPool(ray_here, ClusterSettings(**settings))
        )
        scheduler.run(plans, lambda: None)
        return scheduler

    return run


def step(key, call, *arguments, trigger=1, result=int, cpus=1):
    return Step("toys", key, f"toy {key}", trigger, partial(call, *arguments), result, cpus)


def chain(*steps):
    found = []
    for each in steps:
        found += yield [each]
    return found


def test_saved_steps_are_not_run_again(run, cache, tmp_path):
    steps = [step(key, toys.note, tmp_path / "journal") for key in "abc"]
    assert replay(chain(*steps), cache) is None
    run([chain(*steps[:2])])
    again = run([chain(*steps)])
    assert (again.steps_run, again.steps_reused) == (1, 2)
    assert replay(chain(*steps), cache) == [1, 2, 3]


def test_no_burst_waits_for_anothers_slow_step(run, tmp_path):
    slow = chain(step("slow", toys.wait_for_file, tmp_path / "last"))
    rungs = [step(key, toys.note, tmp_path / key) for key in ("first", "second", "last")]
    assert run([slow, chain(*rungs)], task_timeout=120, task_retries=0).plans_failed == 0


def test_pending_work_is_bounded_but_exceeds_the_cpus(run, monkeypatch):
    monkeypatch.setattr(backlog, "_MOST_JOBS", 2)
    underway, seen = set(), []

    def plan(trigger):
        underway.add(trigger)
        seen.append(len(underway))
        (burst,) = yield [step(str(trigger), toys.nap, 0, trigger=trigger)]
        underway.remove(burst)

    assert run(map(plan, range(100))).steps_run == 100
    assert not underway
    assert 2 * 2 < max(seen) < 40


@pytest.fixture
def batches(monkeypatch):
    """The size of each batch sent, with batches as long as on a large cluster."""
    monkeypatch.setattr(backlog.Backlog, "batch_seconds", 1000)
    sizes, submit = [], pool.TaskPool._submit

    def noting(self, cpus, arguments):
        sizes.append(len(arguments[2]))
        return submit(self, cpus, arguments)

    monkeypatch.setattr(pool.TaskPool, "_submit", noting)
    return sizes


def test_small_steps_share_tasks_and_keep_their_own_bursts(run, cache, batches):
    steps = [step(str(trigger), toys.nap, 0, trigger=trigger) for trigger in range(600)]
    assert run(map(chain, steps)).steps_run == 600
    assert cache.get_many(steps) == list(range(600))
    assert sum(batches) == 600 and len(batches) < 60


def test_a_crash_in_a_batch_fails_only_the_step_at_fault(run, cache, batches, tmp_path, caplog):
    steps = [step(str(trigger), toys.nap, 0, trigger=trigger) for trigger in range(200)]
    steps[100] = step("crash", toys.crash, tmp_path / "journal", 99, trigger=100)
    steps[101] = step("error", toys.complain, "no", trigger=101)
    assert run(map(chain, steps), task_retries=0).plans_failed == 2
    assert "more will be tried again: its worker process died" in caplog.text
    assert cache.get_many(steps) == [*range(100), None, None, *range(102, 200)]
    assert cache.failure(steps[100]) == Failure("its worker process died")


def test_a_slow_batch_hands_back_what_it_has_not_begun(run, cache, batches, monkeypatch):
    monkeypatch.setattr(backlog._Queue, "batch_size", lambda *_: 4)
    monkeypatch.setattr(backlog.Backlog, "batch_seconds", 0)
    steps = [step(str(trigger), toys.nap, 0, trigger=trigger) for trigger in range(20)]
    assert run(map(chain, steps), task_retries=0).steps_run == 20
    assert cache.get_many(steps) == list(range(20))
    assert len(batches) == 20 < sum(batches)


def race_the_clock(monkeypatch, racing):
    """While `racing()`, an hour passes between any two looks of the pool at its clock."""
    skipped = 0

    def monotonic():
        nonlocal skipped
        skipped += 3600 * racing()
        return time.monotonic() + skipped

    for module in (pool, watch):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=monotonic))


def test_time_in_the_queue_does_not_count_against_the_limit(ray_here, monkeypatch):
    import ray

    hog = ray.remote(num_cpus=2)(worker.ScreenActor).remote()
    ray.get(hog.__ray_ready__.remote())
    race_the_clock(monkeypatch, lambda: hog is not None)
    tasks, outcomes = pool.TaskPool(ray_here, ClusterSettings(task_timeout=600, task_retries=0)), []
    tasks.add(pool.Job(worker.pack(int, "7"), outcomes.append))
    tasks.advance()
    tasks.advance()
    ray.kill(hog)
    hog = None
    while not tasks.is_idle:
        tasks.advance()
    assert outcomes == [7]


def test_a_run_does_not_wait_for_ever_for_a_node(ray_here, monkeypatch):
    tasks = pool.TaskPool(ray_here, ClusterSettings())
    monkeypatch.setattr(type(ray_here), "node_sizes", lambda _: [0])
    tasks.add(pool.Job(worker.pack(int), print, cpus=3))
    race_the_clock(monkeypatch, lambda: True)
    with pytest.raises(ClusterError, match="a node with 3 CPUs, and none joined"):
        for _ in range(5):
            tasks.advance()
    tasks.close()


def test_a_job_is_taken_back_from_a_node_that_fell_silent(ray_here, tmp_path, monkeypatch):
    tasks, outcomes = pool.TaskPool(ray_here, ClusterSettings(task_retries=0)), []
    job = pool.Job(worker.pack(toys.hang_once, tmp_path / "journal"), outcomes.append)
    tasks.add(job)
    (batch,) = tasks._running.values()
    while not (batch.node and toys.tries(tmp_path / "journal")):
        tasks.advance()
    with monkeypatch.context() as patch:
        patch.setattr(pool, "_SURVEY_SECONDS", 0)
        patch.setattr(type(ray_here), "dead_nodes", lambda _: {batch.node})
        tasks.advance()
    assert job.node_losses == 1
    while not tasks.is_idle:
        tasks.advance()
    assert outcomes == [2]


def test_a_crash_is_retried_then_recorded_and_a_later_run_clears_it(run, cache, tmp_path):
    crashing = step("a", toys.crash, tmp_path / "journal", 3)
    assert run([chain(crashing)], task_retries=1).plans_failed == 1
    assert replay(chain(crashing), cache) == Failure("toy a: its worker process died")
    assert run([chain(crashing)], task_retries=1).plans_failed == 0
    assert replay(chain(crashing), cache) == [4]
    assert not list((tmp_path / "work/failures").iterdir())


def test_a_hung_step_is_killed_with_its_children(run, cache, tmp_path, monkeypatch):
    journal = tmp_path / "journal"
    hanging = step("a", toys.hang_with_child, journal)
    race_the_clock(monkeypatch, lambda: bool(toys.tries(f"{journal}.child")))
    assert run([chain(hanging)], task_timeout=600, task_retries=0).plans_failed == 1
    assert "timed out (cluster.task_timeout is 600 s)" in replay(chain(hanging), cache).cause
    pids = [*toys.tries(journal), *toys.tries(f"{journal}.child")]
    wait_for(lambda: not any(alive(family(pid)) for pid in pids), "the step's processes to end", 60)


def test_an_error_fails_one_burst_and_shows_no_secret(run, cache):
    def faulty():
        yield [step("fine", toys.nap, 0)]
        raise ZeroDivisionError("in the plan")

    complaint = step("a", toys.complain, "no s3://me:hunter2@bucket/x?token=hunter2")
    mistyped = step("b", toys.home)
    plans = [chain(complaint), faulty(), chain(mistyped), chain(step("c", toys.nap, 0))]
    assert run(plans).plans_failed == 3
    assert replay(chain(complaint), cache) == Failure("toy a: OSError: no s3://bucket/x")
    assert replay(faulty(), cache) == Failure("ZeroDivisionError: in the plan")
    assert "cannot be saved" in replay(chain(mistyped), cache).cause


def test_a_failed_save_stops_the_run(run, tmp_path):
    def obstructed():
        yield [step("a", toys.nap, 0)]
        (tmp_path / "work/toys/b.npz").mkdir(parents=True)
        yield [step("b", toys.nap, 0)]

    with pytest.raises(StorageError, match=r"cannot write .*b\.npz"):
        run([obstructed()])


def test_more_ranks_than_any_node_has_are_refused(run):
    with pytest.raises(ConfigError, match="needs 3 CPUs on one node, but the largest node has 2"):
        run([chain(step("a", toys.nap, 0, cpus=3))])


def test_workers_have_the_users_home(run, cache):
    asking = step("a", toys.home, result=str)
    run([chain(asking)])
    assert cache.get(asking) == str(Path.home())


def test_a_worker_of_another_release_does_no_work(tmp_path):
    _, [(outcome, _)] = worker.execute(
        "0.0", 1, [(worker.pack(toys.note, tmp_path / "journal"), ())]
    )
    assert "the driver has 0.0" in outcome.cause
    assert not toys.tries(tmp_path / "journal")


def test_actors_are_kept_and_dead_ones_replaced(ray_here, tmp_path):
    actors = pool.ActorPool(ray_here, ClusterSettings(task_retries=1))
    journal, outcomes = tmp_path / "journal", []

    def run_jobs(count):
        for _ in range(count):
            actors.add(pool.Job(worker.pack(toys.note, journal), outcomes.append))
        while not actors.is_idle:
            actors.advance()

    try:
        run_jobs(20)
        first = set(toys.tries(journal))
        for pid in first:
            psutil.Process(pid).kill()
        run_jobs(1)
    finally:
        actors.close()
    assert len(first) <= 2
    assert [type(outcome) for outcome in outcomes] == [int] * 21
    assert toys.tries(journal)[-1] not in first
