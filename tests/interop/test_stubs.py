"""The examples in examples/stubs, whose stubs other people's tools generate from the served WSDL."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import needs
from tests.support.soap import Resource, description

TOOLKITS = {
    "suds": ([], [sys.executable, "run_job.py"]),
    "gsoap": (["wsdl2h", "soapcpp2", "g++", "pkg-config"], ["./run_job"]),
    "axis": (["javac"], ["java", "@java.args", "RunJob"]),
}


@pytest.mark.timeout(400)  # compiling gSOAP's serialisers on a loaded machine
@pytest.mark.parametrize(
    "toolkit", ["suds", *(pytest.param(each, marks=pytest.mark.long) for each in ("gsoap", "axis"))]
)
def test_generated_stubs_run_a_job(plain, factory, tmp_path, toolkit):
    tools, program = TOOLKITS[toolkit]
    for tool in tools:
        needs.command(tool)
    if toolkit == "axis" and not Path("/usr/share/java/axis.jar").exists():
        needs.missing("libaxis-java is not installed")
    folder = shutil.copytree(needs.ROOT / "examples/stubs" / toolkit, tmp_path / toolkit)

    def run(*words):
        environment = {"PATH": os.environ["PATH"], "LC_ALL": "C.UTF-8"}
        return subprocess.run(words, cwd=folder, env=environment, capture_output=True, text=True, check=False)

    if tools:
        built = run("make", f"SERVICES={plain.origin}/wsrf/services")
        assert built.returncode == 0, built.stdout + built.stderr
    script = 'echo "$GLOBUS_GRAM_JOB_HANDLE"; echo "$0"; exit 7'
    done = run(*program, plain.url, "/bin/sh", "-c", script, " <é> & ")
    assert (done.returncode, done.stderr) == (7, "Done\n")
    handle, said = done.stdout.splitlines()
    assert said == " <é> & "
    assert Resource(handle).gone()
    failed = run(*program, plain.url, "/no/such/program")
    assert (failed.returncode, failed.stderr) == (125, "Failed\n")
    good, bad = (factory.submit(description(word)).key for word in ("/bin/true", "/bin/false"))
    for earlier, outcome in ((good, (0, "ran\n", "Done\n")), (bad, (125, "", "Failed\n"))):
        later = run(*program, plain.url, "--after", earlier, "/bin/echo", "ran")
        assert (later.returncode, later.stdout, later.stderr) == outcome
