"""The service's end of an agent's connection, against an agent that sends what cannot be read."""

import json
import subprocess
import sys

from wsgram_service.tasks import messages

AGENT = """
import socket, sys
link = socket.socket(fileno=0).makefile("rwb")
link.readline()
link.write(b'["Welcome",{"version":1,"pid":1,"journal":"j","home":"/","spool":"/"}]\\n')
link.flush()
link.readline()
link.write(open(sys.argv[1], "rb").read())
link.flush()
link.read()
"""
SERVICE = """
import json, sys
from wsgram_service.tasks.messages import VERSION, Describe, Hello
from wsgram_service.agents.link import AgentLink
from wsgram_service.loop import reactor, spawn

def reported(report):
    if report.job == "bug":
        raise KeyError
    print(json.dumps([report.job, report.exit_code, report.fault and report.fault.cause]))

async def main():
    link = AgentLink("someone", sys.argv[1:], Hello(VERSION, "~"), {})
    link.on_report = reported
    try:
        print(json.dumps((await link.ask(lambda number: Describe(number, "Fork"))).error))
    finally:
        reactor.stop()

spawn(main())
reactor.run()
"""


def test_a_bad_message_touches_only_what_it_is_about(tmp_path):
    def report(job, phase="ended", **more):
        return json.dumps(["Report", {"job": job, "step": "run", "phase": phase, **more}])

    lines = [
        report("odd", exit_code="three"),
        report("running", "running", unknown=1),
        "\x00 not JSON",
        '["Hello",{"version":1,"spool":""}]',
        report("long", reason="x" * 2 * messages.MAX_AGENT_LINE),
        report("bug", exit_code=0),
        report("good", exit_code=3),
        '["Reply",{"request":1,"unknown":1}]',
    ]
    (tmp_path / "lines").write_text("".join(f"{line}\n" for line in lines))
    words = [sys.executable, "-c", SERVICE, sys.executable, "-c", AGENT, tmp_path / "lines"]
    *reports, answer = map(json.loads, subprocess.check_output(words, text=True, timeout=90).splitlines())
    assert reports == [["odd", None, "lost"], ["long", None, "lost"], ["good", 3, None]]
    assert "the agent's answer cannot be read" in answer
