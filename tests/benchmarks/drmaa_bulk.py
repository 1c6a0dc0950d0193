"""Bulk jobs through libdrmaa.so on Fork, called from PyPI's drmaa: python -m tests.benchmarks.drmaa_bulk"""

import json
import os
import statistics
import tempfile
import time
from pathlib import Path

from tests.support.service import Service
from wsgram.drmaa import library

JOBS = 1000
RUNS = 5
TARGET_JOBS_PER_S = 100


def one_run(drmaa):
    """From before the submission until all have ended. The results are checked afterwards."""
    with drmaa.Session() as session, drmaa.JobTemplate(remoteCommand="/bin/true") as template:
        began = time.monotonic()
        ids = session.runBulkJobs(template, 1, JOBS, 1)
        session.synchronize(ids, session.TIMEOUT_WAIT_FOREVER, False)
        seconds = time.monotonic() - began
        ends = [session.wait(each, session.TIMEOUT_NO_WAIT) for each in set(ids)]
    assert sum(end.hasExited and end.exitStatus == 0 for end in ends) == JOBS
    return JOBS / seconds


def main():
    with tempfile.TemporaryDirectory() as name, Service(name) as service:
        os.environ["WSGRAM_STATE_DIR"] = str(service.state)
        os.environ["WSGRAM_CONTACT"] = f"{service.url}?Fork"
        os.environ["DRMAA_LIBRARY_PATH"] = str(library.build(Path(name)))
        import drmaa  # which loads the library

        rates = [one_run(drmaa) for _ in range(RUNS)]
    figures = {"jobs_per_s": round(statistics.median(rates)), "each_run": [round(rate) for rate in rates]}
    print(json.dumps({"jobs": JOBS, **figures, "target_jobs_per_s": TARGET_JOBS_PER_S}))


if __name__ == "__main__":
    main()
