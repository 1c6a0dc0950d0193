import stat
import subprocess
import sys

PROGRAM = """
import os, drmaa

with drmaa.Session() as session:
    os.umask(0o027)
    template = session.createJobTemplate()
    template.remoteCommand, template.args, template.workingDirectory = "touch", ["made"], os.getcwd()
    session.wait(session.runJob(template))
"""


def test_a_job_gets_the_umask_that_the_program_has_when_it_submits(fork, libdrmaa, tmp_path):
    environment = {**fork.service.environment, "DRMAA_LIBRARY_PATH": str(libdrmaa)}
    subprocess.run([sys.executable, "-c", PROGRAM], env=environment, cwd=tmp_path, check=True, timeout=100)
    assert stat.S_IMODE((tmp_path / "made").stat().st_mode) == 0o640
