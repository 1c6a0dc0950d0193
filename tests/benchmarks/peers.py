"""Globus GRAM5 and NorduGrid ARC, through the scripts in testbed/."""

import json
import os
import shutil
import subprocess
import sys
import tempfile

from tests.support.needs import ROOT

TESTBED = ROOT / "testbed"
#: Name, script, a program that shows it is installed, and settings. GRAM5 is quicker in one mode at some things.
SETUPS = (
    ("GRAM5, polling", "gram5", "globusrun", {"GRAM5_MODE": "poll"}),
    ("GRAM5, event generator", "gram5", "globusrun", {"GRAM5_MODE": "seg"}),
    ("ARC", "arc", "arcsub", {}),
)


def measure():
    results = {}
    for name, script, program, settings in SETUPS:
        if os.geteuid() != 0 or not shutil.which(program):
            print(f"{name} is left out: it needs root, and `testbed/{script} install` first", file=sys.stderr)
            continue
        with tempfile.TemporaryDirectory(dir="/var/tmp") as folder:
            subprocess.run(
                [TESTBED / script, "start", folder], env=os.environ | settings, check=True, stdout=sys.stderr
            )
            try:
                found = json.loads(subprocess.check_output([sys.executable, TESTBED / "measure-peer", script, folder]))
            finally:
                subprocess.run([TESTBED / script, "stop", folder], check=True)
        results[name] = {
            "jobs_per_s": found["jobs_per_s"],
            "command_ms": round(1000 * found["latency_s"]),
            "reads_per_s": found["status_per_s"],
            "idle_mb": found["idle_mb"],
        }
    return results
