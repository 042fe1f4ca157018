import fcntl
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

# Without keys, S3 clients ask the cloud's metadata address for some.
os.environ.update(
    AWS_ACCESS_KEY_ID="testing",
    AWS_SECRET_ACCESS_KEY="testing",
    AWS_DEFAULT_REGION="us-east-1",
    AWS_EC2_METADATA_DISABLED="true",
)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_archive():
    """A folder of real BATSE files, laid out like the public archive."""
    folder = os.environ.get("GRBSEARCH_TEST_ARCHIVE")
    if not folder:
        pytest.skip("set GRBSEARCH_TEST_ARCHIVE to a folder of real BATSE files")
    return Path(folder).resolve()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("GRBSEARCH_TEST_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"skipped, where every test must run: {report.longrepr[2]}"
    return report


@pytest.fixture(scope="session")
def demo_results(tmp_path_factory):
    """The folder of a finished `grbsearch demo`. Copy it before changing it."""
    base = tmp_path_factory.getbasetemp()
    # Parallel workers share one run. Their temporary folders have a common parent.
    out = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "demo"
    command = [sys.executable, "-m", "grbsearch", "demo", "--out", str(out), "--sampler", "slice"]
    with out.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (out / "report.html").exists():
            done = subprocess.run(command, capture_output=True, text=True, check=False)
            assert done.returncode == 0, done.stderr
    return out
