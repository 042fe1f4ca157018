"""The `grbsearch` command, with faults that strike at exact moments.

DIE_AT="N PATTERN" is kill -9 just before the Nth file that matches would be put in place.
HANG_FITS makes every step hang. The slow report is left out unless WITH_REPORT is set.
"""

import os
import re
import signal
import sys
from itertools import count

from grbsearch.campaign import run
from grbsearch.cli import main
from grbsearch.engine import scheduler
from tests.cluster import toys


def die_at(nth, pattern):
    seen = count(1)

    def audit(event, arguments):
        if event == "os.rename" and re.search(pattern, str(arguments[1])) and next(seen) == nth:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(audit)


if __name__ == "__main__":
    # A shell starts its background jobs with Ctrl-C ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if moment := os.environ.get("DIE_AT"):
        die_at(int(moment.split()[0]), moment.split()[1])
    if os.environ.get("HANG_FITS"):
        scheduler.run_encoded = toys.hang
    if not os.environ.get("WITH_REPORT"):
        run.SEARCH = tuple(stage for stage in run.SEARCH if stage != "report")
    main(prog_name="grbsearch")
