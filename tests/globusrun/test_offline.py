"""What needs no service: options, help, EPR files, and the choice of a factory."""

import contextlib
import re
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import needs
from wsgram import Endpoint, __version__
from wsgram.console.terminal import UsageError
from wsgram.globusrun import factories, options, references, termination
from wsgram.globusrun.main import main
from wsgram.gsi.locations import heading
from wsgram.model.errors import ProblemsError

SERVICES = "https://grid.example.org:8443/wsrf/services/"
JOB = Endpoint(SERVICES + "ManagedExecutableJobService", "0a1b2c3d-1111-4222-8333-444455556666")
WSA = "http://schemas.xmlsoap.org/ws/2004/03/addressing"
GT40 = f"""<a:EndpointReferenceType xmlns:a="{WSA}">
  <a:Address>{JOB.address}</a:Address>
  <a:ReferenceProperties>
    <ResourceID xmlns="http://www.globus.org/namespaces/2004/10/gram/job">{JOB.key}</ResourceID>
  </a:ReferenceProperties>
  <a:ReferenceParameters/>
</a:EndpointReferenceType>
"""
GT42 = (
    f'<ns1:job xmlns:ns1="urn:any" xmlns="http://www.w3.org/2005/08/addressing"><Address>\n {JOB.address}\n</Address>'
    '<ReferenceParameters><g:ResourceID xmlns:g="http://www.globus.org/namespaces/2008/03/gram/job">'
    f"{JOB.key}</g:ResourceID></ReferenceParameters></ns1:job>"
)
NAMES = [name for option in options.OPTIONS for name in option.names.split()]


@pytest.fixture
def globusrun(capfd, tmp_path, monkeypatch):
    monkeypatch.setenv("WSGRAM_STATE_DIR", str(tmp_path / "state"))
    monkeypatch.setenv("WSGRAM_FACTORY", "no address")

    def run(*words):
        code = main([str(word) for word in words])
        assert not (tmp_path / "state").exists()
        return code, *capfd.readouterr()

    return run


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("", "give one of -submit, "),
        ("-submit -kill -j a", "give only one of -submit, -kill"),
        ("submit", 'did you mean "-submit"'),
        ("-submit", "-submit needs -f FILE or -c"),
        ("-status", "-status needs -j FILE"),
        ("-submit job.xml", "a job file goes after -f"),
        ("-submit -ft Fork -c a", 'did you mean "-Ft"'),
        ("-submit -F=a -c a", "a blank in place of the ="),
        ("-submit -F -c a", "-F needs a value"),
        ("-submit -F a -factory b -c a", 'twice, as "a" and as "b"'),
        ("-submit -c -s a", "put it last"),
        ("-submit -f a -c b", "either -f or -c"),
        ("-submit -I a -If b -c a", "either -I or -If"),
        ("-submit -self -host -c a", "either -host or -self"),
        ("-submit -term 24:00 -c a", "-term takes +HH:MM"),
        ("-submit -term +1:75 -c a", "-term takes +HH:MM"),
        ("-submit -T 5s -c a", "-T takes a positive number"),
        ("-submit -F ftp://a -c a", "not the address of a service"),
        ("-submit -If /dev/null -c a", "/dev/null: the file is empty"),
        ("-kill -j /no/such", "Error querying job state\n  /no/such: cannot read"),
        ("-validate -f /no/such", "/no/such: cannot read"),
    ],
)
def test_mistakes(globusrun, line, said):
    code, out, err = globusrun(*line.split())
    assert (code, out) == (255, "") and err.startswith("globusrun-ws: ") and said in err


def test_validating_says_nothing_of_a_good_file_but_names_an_idle_option(globusrun):
    path = needs.ROOT / "tests/jobs/06-gsiftp.xml"
    assert globusrun("-validate", "-S", "-J", "-job-description-file", path) == (0, "", "")
    assert globusrun("-validate", "-b", "-f", path)[2] == "globusrun-ws: warning: -b has no effect with -validate\n"


def test_help_and_versions(globusrun):
    assert set(NAMES) <= set(re.findall(r"-[\w-]+", globusrun("-help")[1]))
    assert "-job-epr-file" in globusrun("-help", "kill")[1] and "-batch" not in globusrun("-kill", "--help")[1]
    assert globusrun("-usage", "-status") == (0, "usage: globusrun-ws -status [OPTION ...] -j FILE\n", "")
    assert globusrun("-version")[1] == f"globusrun-ws: {__version__} (wsgram)\n"
    assert "\nlxml: " in globusrun("-versions")[1]


def test_every_option_of_the_original_is_known():
    page = needs.shared("gt4/globusrun-ws.md").read_text().partition("## Options")[2].partition("## Streaming")[0]
    assert set(re.findall(r"`(-\w[\w-]*\w|-\w)`", page)) - set(NAMES) == set()


def test_the_manual_has_every_option():
    assert set(NAMES) <= set(re.findall(r"-[\w-]+", (needs.ROOT / "docs/globusrun-ws.md").read_text()))


@given(st.lists(st.sampled_from([*NAMES, "-submit", "-status", "-help", "--"]) | st.text(max_size=5), max_size=6))
def test_any_words_are_read_or_refused(words):
    with contextlib.suppress(UsageError):
        assert options.read(words).mode
    assert options.read(["-submit", "-c", "prog", *words]).command == ("prog", *words)


def test_a_shown_termination_time_can_be_typed_again():
    moment = datetime(2031, 3, 9, 14, 5, tzinfo=UTC)
    assert termination.shown(moment) == "03/09/2031 14:05 GMT"
    assert termination.read(termination.shown(moment)) == moment
    assert termination.read("+240:05") == timedelta(hours=240, minutes=5)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        GT40,
        GT42,
        f'\n<?xml version="1.0" encoding="UTF-8"?>\n<!-- saved -->\n<answer>{GT40}</answer>',
        f"<epr><wsa:Address>{JOB.handle}</wsa:Address></epr>",
        f" {JOB.handle}\n",
        references.job_reference(JOB).decode(),
    ],
    ids=["4.0", "4.2", "wrapped", "handle as address", "handle", "ours"],
)
def test_forms_of_an_epr(tmp_path, text, encoding):
    (tmp_path / "epr").write_text(text, encoding=encoding, newline="\r\n")
    assert references.read_reference(str(tmp_path / "epr"), "job") == JOB


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("\n", "the file is empty"),
        ("Submitting job...Failed.", "expected the EPR of a job"),
        ("<job><executable>a</executable></job>", "expected the EPR of a job"),
        (GT40[:-30], "epr:"),
        (JOB.address, "does not say which job"),
        (f"{SERVICES}ManagedJobFactoryService?Fork", "this is the EPR of a factory"),
        (GT40.replace("https:", "ftp:"), "not the address of a service"),
    ],
)
def test_what_is_no_epr_of_a_job(tmp_path, text, said):
    (tmp_path / "epr").write_text(text)
    with pytest.raises(ProblemsError, match=said):
        references.read_reference(str(tmp_path / "epr"), "job")


def test_the_default_factory(tmp_path, monkeypatch):
    for name in ("WSGRAM_FACTORY", "WSGRAM_CREDENTIAL"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("WSGRAM_STATE_DIR", str(tmp_path / "state"))
    monkeypatch.setenv("X509_USER_PROXY", str(tmp_path / "state/credentials/user.pem"))
    assert factories.default_factory() is None
    monkeypatch.setenv("X509_USER_PROXY", str(tmp_path / "proxy"))
    assert factories.default_factory() == "https://localhost:8443/wsrf/services/ManagedJobFactoryService"
    (tmp_path / "proxy").write_bytes(heading("https://site.example.org"))
    assert factories.default_factory() == "https://site.example.org"
    monkeypatch.setenv("WSGRAM_FACTORY", "cluster")
    assert factories.default_factory() == "cluster"


def test_it_loads_nothing_heavy():
    code = "import sys, wsgram.globusrun.main, wsgram.globusrun.new_jobs; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert {"zeep", "requests", "twisted", "cryptography", "rich"}.isdisjoint(loaded)
