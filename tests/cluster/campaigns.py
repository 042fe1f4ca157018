"""Runs of a tiny campaign in processes of their own, and what to compare them by."""

import os
import re
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest
from astropy.table import Table

from tests.cluster.nodes import CHECKOUT, PATIENCE, family, kill, wait_for

# Two blind bursts with no fits, one that the archive lacks, and two with four fits each.
TINY = """
triggers: [1, 2, 5, 7, 9]
bursts:
  5: {source: tte, window: [-0.1, 1.1], bin_width: 0.02, channels: [2, 3]}
  7: {source: tte, window: [-0.1, 1.1], bin_width: 0.02, channels: [2, 3]}
search: {max_pulses: 0}
fit: {sampler: slice, n_live: 50, target_error: 0.2, max_escalations: 0, n_samples: 200}
"""
FITS = 8


class Run:
    """One `grbsearch` command, started at once."""

    def __init__(self, arguments, variables, prefix=()):
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        environment = {name: value for name, value in os.environ.items() if name != "RAY_ADDRESS"}
        self.process = subprocess.Popen(
            [*prefix, sys.executable, "-m", "tests.cluster.driver", *map(str, arguments)],
            env={**environment, "PYTHONPATH": str(CHECKOUT), **variables},
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=self._log,
            start_new_session=True,
        )

    @property
    def output(self):
        return os.pread(self._log.fileno(), 2**24, 0).decode()

    def until(self, condition, what):
        """Wait for something that must happen while the command runs."""

        def check():
            assert self.process.poll() is None, f"it ended before {what}:\n{self.output}"
            return condition()

        return wait_for(check, what)

    def ends_with(self, status):
        assert self.process.wait(PATIENCE) == status, self.output
        assert "Traceback" not in self.output, self.output
        return self

    @property
    def tasks_run(self):
        return int(re.search(r"tasks: (\d+) run", self.output)[1])

    def close(self):
        if self.process.poll() is None:
            kill(family(self.process.pid))
            self.process.wait()
        self._log.close()


@dataclass(frozen=True)
class Tiny:
    """Starts runs of the tiny campaign, and ends any that a failed test leaves."""

    file: Path
    archive: Path
    runs: list

    def start(self, out, *settings, command="run", archive=None, prefix=(), **variables):
        arguments = [command, self.file, "--archive", archive or self.archive, "--out", out]
        arguments += [f"--set={setting}" for setting in settings]
        self.runs.append(Run(arguments, variables, prefix))
        return self.runs[-1]


def tables(out):
    """Both tables as text, without the timings."""
    evidences = Table.read(out / "evidences.ecsv")
    evidences.remove_column("seconds")
    rows = [repr(tuple(row)) for row in evidences]
    return (out / "bursts.ecsv").read_text().splitlines(), rows


def saved_fits(out):
    """Each fit's file. It holds the time taken, so a fit done again has other bytes."""
    return {file.name: file.read_bytes() for file in sorted(out.glob("work/fits/*.npz"))}


def in_namespace(*kinds):
    """The start of a command that runs in new namespaces of these kinds."""
    prefix = ["unshare", "--map-root-user", *(f"--{kind}" for kind in kinds)]
    if sys.platform != "linux" or subprocess.run([*prefix, "true"], check=False).returncode:
        pytest.skip("this needs Linux with user namespaces")
    return prefix
