"""Whatever breaks, the same command ends with the tables of an undisturbed run.

That run was on a private Ray, and these are on a cluster.
"""

import json
import shutil
import signal
from functools import partial

import pytest
from astropy.table import Table

from tests.archive_server import FAULTS, ArchiveServer
from tests.cluster.campaigns import FITS, in_namespace, saved_fits, tables
from tests.cluster.nodes import LoopbackCluster, alive, kill, wait_for

pytestmark = pytest.mark.slow

KILLED = -signal.SIGKILL


@pytest.fixture(scope="module")
def cluster():
    with LoopbackCluster() as cluster:
        cluster.add_worker(cpus=2)
        yield cluster


@pytest.fixture
def start(tiny, cluster):
    return partial(tiny.start, **cluster.variables)


def test_the_driver_is_killed_in_every_stage(start, tiny, cluster, undisturbed, tmp_path):
    with ArchiveServer(tiny.archive) as archive:
        start = partial(start, tmp_path, archive=archive.url)
        archive.fail("bfits_7", FAULTS["stall in body"])
        first = start("archive.timeout=1000")
        first.until(lambda: archive.paths("bfits_7"), "the fetch")
        second, status = start(), start(command="status")
        assert f"another run (process {first.process.pid}" in second.ends_with(2).output
        assert "running: fetch" in status.ends_with(0).output
        first.process.kill()
        first.ends_with(KILLED)
        archive.heal()

        start(DIE_AT="1 work/screen/").ends_with(KILLED)
        downloads = len(archive.paths("bfits_[1257]"))
        start(DIE_AT="4 work/fits/").ends_with(KILLED)
        early_fits = saved_fits(tmp_path)
        early_tasks = len([*tmp_path.glob("work/survey/*.npz"), *early_fits])
        assert 0 < len(early_fits) < FITS
        wait_for(lambda: not cluster.processes("ray::execute"), "a dead run's tasks to end")

        resumed = start(DIE_AT="1 evidences.ecsv").ends_with(KILLED)
        assert resumed.tasks_run == undisturbed.tasks - early_tasks
        assert not (tmp_path / "summary.json").exists()
        fits = saved_fits(tmp_path)
        start(DIE_AT="1 figures/|report.html", WITH_REPORT="1").ends_with(KILLED)
        last = start().ends_with(0)

    assert tables(tmp_path) == tables(undisturbed.out)
    assert "ray:" not in last.output
    assert early_fits.items() < fits.items() and saved_fits(tmp_path) == fits
    assert len(archive.paths("bfits_[1257]")) == downloads
    assert not list(tmp_path.glob("work/**/*.partial"))


def test_one_run_outlives_a_bad_archive_an_actor_and_a_node(
    start, tiny, cluster, undisturbed, tmp_path
):
    secrets = ["hunter2", "t0ps3cret", "aws-s3cret", cluster.token_file.read_text()]
    with ArchiveServer(tiny.archive) as archive:
        for fault in FAULTS.values():
            archive.fail("tte_bfits_5|discsc_bfits_1", fault, times=1)
        run = start(
            tmp_path,
            *("archive.timeout=2", "archive.retries=12", "archive.backoff=0"),
            "report.max_bursts=0",
            archive=archive.url.replace("://", "://me:hunter2@") + "?token=t0ps3cret",
            AWS_SECRET_ACCESS_KEY="aws-s3cret",
            WITH_REPORT="1",
        )
        kill(run.until(lambda: cluster.processes("ray::ScreenActor.execute"), "the screen"))
        run.until(lambda: saved_fits(tmp_path) and cluster.processes("ray::execute"), "a fit")
        cluster.kill_worker()
        early_fits = saved_fits(tmp_path)
        cluster.add_worker(cpus=2)
        run.ends_with(0)

    assert len(archive.paths("tte_bfits_5")) > len(FAULTS)
    assert "the screen of 1 and 3 more will be tried again: its worker process died" in run.output
    assert "will be tried again: its node was lost" in run.output
    assert tables(tmp_path) == tables(undisturbed.out)
    assert run.tasks_run == undisturbed.tasks
    assert early_fits.items() < saved_fits(tmp_path).items()

    assert (tmp_path / "report.html").exists()
    outputs = [file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()]
    outputs.append(run.output.encode())
    assert not [secret for secret in secrets if any(secret.encode() in text for text in outputs)]


# $1 is copied to a small disk, which is then filled but for $2 bytes, and copied back at the end.
_ON_A_SMALL_DISK = """
out=$1 && room=$2 && shift 2 && cp -a "$out" "$out.before" &&
mount -t tmpfs -o size=16m tmpfs "$out" && cp -a "$out.before/." "$out" &&
head -c $(( $(df -B1 --output=avail "$out" | tail -1) - room )) /dev/zero > "$out/ballast" || exit
"$@"
status=$?
cp -a "$out" "$out.after" && exit $status
"""


def test_a_full_disk(start, undisturbed, finished):
    room = 3 * max(map(len, saved_fits(finished).values()))
    for lost in ("work/fits", "work/decide"):
        shutil.rmtree(finished / lost)
    prefix = [*in_namespace("mount"), "sh", "-c", _ON_A_SMALL_DISK, "sh", finished, str(room)]
    assert "No space left on device" in start(finished, prefix=prefix).ends_with(2).output

    out = finished.with_suffix(".after")
    early_fits = saved_fits(out)
    assert early_fits
    start(out).ends_with(0)
    assert tables(out) == tables(undisturbed.out)
    assert early_fits.items() < saved_fits(out).items()


def test_damaged_files_are_made_again(start, undisturbed, finished):
    cut, flipped, *whole = sorted(finished.glob("work/fits/*.npz"))
    cut.write_bytes(cut.read_bytes()[:1000])
    content = bytearray(flipped.read_bytes())
    content[len(content) // 2 : len(content) // 2 + 256] = bytes(256)
    flipped.write_bytes(content)
    for pattern in ("work/screen/*/*.npz", "work/findings/*", "*.ecsv", "*.json", "work/*.*"):
        for file in finished.glob(pattern):
            file.write_text("damaged")

    run = start(finished).ends_with(0)
    assert f"{cut.name} is damaged" in run.output and f"{flipped.name} is damaged" in run.output
    assert run.tasks_run == 2
    assert tables(finished) == tables(undisturbed.out)
    before = saved_fits(undisturbed.out)
    assert all(file.read_bytes() == before[file.name] for file in whole)


def test_a_hung_fit_fails_its_burst_until_a_later_run(start, cluster, undisturbed, finished):
    evidences = Table.read(finished / "evidences.ecsv")
    (finished / evidences[evidences["trigger"] == 7]["file"][0]).unlink()
    other_fits = saved_fits(finished)

    limits = ("cluster.task_timeout=1", "cluster.task_retries=1")
    run = start(finished, *limits, HANG_FITS="1")
    hung = run.until(lambda: cluster.processes("ray::execute"), "the fit")
    assert run.ends_with(1).output.count("will be tried again: it timed out") == 1
    wait_for(lambda: not alive(hung), "the hung worker to end")
    summary = json.loads((finished / "summary.json").read_text())
    (failure,) = summary["failed"]
    assert failure["trigger"] == 7
    assert "fit of channel" in failure["reason"] and "timed out" in failure["reason"]
    assert (summary["verdicts"]["failed"], summary["verdicts"]["no_data"]) == (1, 1)
    assert summary["trials"]["count"] == 3

    assert start(finished).ends_with(0).tasks_run == 1
    assert tables(finished) == tables(undisturbed.out)
    assert other_fits.items() < saved_fits(finished).items()


def test_a_changed_prior_redoes_only_what_depends_on_it(start, undisturbed, finished):
    start(finished, "bursts.5.priors.delay={low: 0.5, high: 0.7}").ends_with(0)
    before, after = (Table.read(out / "evidences.ecsv") for out in (undisturbed.out, finished))
    depends = (before["trigger"] == 5) & before["lensed"]
    assert all((before["file"] != after["file"]) == depends)
    assert all((after["ln_z"] - before["ln_z"] > 1) == depends)
    assert len(saved_fits(finished)) == FITS + depends.sum()
    assert saved_fits(undisturbed.out).items() < saved_fits(finished).items()

    assert start(finished).ends_with(0).tasks_run == 0
    assert tables(finished) == tables(undisturbed.out)
