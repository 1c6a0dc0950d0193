"""`http:` and `https:`, against a server on loopback."""

import ssl
import subprocess
import threading

import pytest

from tests.support import needs
from tests.support.file_servers import WebServer, answer, contents, lay_out, raw
from tests.support.staging import Stager, task
from wsgram.model.staging import Staging, Transfer
from wsgram_service.tasks.messages import NetworkRule, Step


def test_get_put_relay_and_delete(stager, home, web, monkeypatch):
    lay_out(web.root, {"ü x": "1", "old/a": "", "junk": ""})
    lay_out(home, {"tree/a%b": "2", "tree/sub/c": "3", "tree/empty/": ""})
    with WebServer(home.parent / "proxy") as proxy:
        monkeypatch.setenv("http_proxy", proxy.url)
        fault = stager.copy(
            (f"{web.url}//ü x?v=1", f"{home}/in/"),
            (f"{home}/tree/", f"{web.url}/new/tree/"),
            (f"{home}/tree/sub/c", f"{web.url}/two/deep/"),
            (f"{web.url}/ü x", f"{web.url}/relayed"),
        )
        assert (fault, proxy.seen) == (None, [])
    assert contents(home / "in") == {"ü x": "1"}
    assert contents(stager.spool) == {"job/": ""}
    assert stager.delete(f"{web.url}/old/", f"{web.url}/junk", f"{web.url}/gone") is None
    sent = {"new/tree/a%b": "2", "new/tree/sub/c": "3", "new/tree/empty/": "", "two/deep/c": "3", "relayed": "1"}
    assert contents(web.root) == {"ü x": "1", **sent}


def test_passing_errors_are_retried(stager, home, web):
    lay_out(web.root, {"a": "whole"})
    web.scripts["a"] = [answer(503), raw(b"")]
    assert stager.copy((f"{web.url}/a", home / "a")) is None
    assert (contents(home), web.count("/a")) == ({"a": "whole"}, 3)


def test_max_attempts_of_the_transfer_wins_and_a_lasting_error_is_tried_once(stager, home, web):
    web.scripts["a"] = [answer(503)] * 9
    request = Staging((Transfer(f"{web.url}/a", f"file://{home}/a", max_attempts=2),), max_attempts=9)
    assert stager.run(task(Step.STAGE_IN, request)).description.endswith("503 Service Unavailable (tried 2 times)")
    assert stager.copy((f"{web.url}/b", home / "b")).description.endswith("404 Not Found")
    assert (web.count("/a"), web.count("/b"), contents(home)) == (2, 1, {})


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        (answer(200, b"half", Content_Length=8), "broke off with 4 bytes to come"),
        (raw(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n"), "broke off"),
        (answer(206, b"half"), "206 Partial Content"),
        (answer(302, Location="file:///a"), "redirects to a file: URL"),
        (answer(302, Location="/a"), "more than 10 redirects"),
        (raw(b"220 hello\r\n"), "does not answer in HTTP"),
    ],
)
def test_a_bad_reply_leaves_the_old_file(stager, home, web, script, cause):
    lay_out(home, {"a": "old"})
    web.scripts["a"] = [script] * 20
    assert cause in stager.copy((f"{web.url}/a", home / "a"), max_attempts=1).description
    assert contents(home) == {"a": "old"}


def test_a_server_that_answers_a_put_without_reading_it(stager, home, web):
    (home / "big").write_bytes(b"x" * 2**24)
    web.scripts = {"full": [answer(507)], "door": [answer(307, Location="/pool")]}
    assert stager.copy((home / "big", f"{web.url}/full")).description.endswith("507 Insufficient Storage")
    assert stager.copy((home / "big", f"{web.url}/door")) is None
    assert (web.root / "pool").stat().st_size == 2**24


def test_all_or_none_deletes_what_was_put(stager, home, web):
    lay_out(home, {"a": "1"})
    web.scripts["b"] = [answer(403)]
    fault = stager.copy((home / "a", f"{web.url}/a"), (home / "a", f"{web.url}/b"), all_or_none=True)
    assert "403" in fault.description
    assert (web.count("/a"), web.count("/b"), contents(web.root)) == (2, 1, {})


def test_concurrency(stager, home, web):
    both = threading.Barrier(2, timeout=30)
    web.scripts = {name: [lambda handler: handler.reply(200, b"%d" % both.wait())] for name in "ab"}
    assert stager.copy(*((f"{web.url}/{name}", f"{home}/") for name in "ab"), concurrency=2, max_attempts=1) is None
    assert sorted(contents(home).values()) == ["0", "1"]


def test_secrets_reach_their_own_server_only(stager, home, web):
    with WebServer(home.parent / "other") as other:
        web.scripts = {"a": [answer(302, Location="b")], "b": [answer(302, Location=f"{other.url}/c?key=s3cret")]}
        fault = stager.copy((web.url.replace("//", "//me:s3cret@") + "/a?token=s3cret", home / "a"))
    assert [request.headers["Authorization"] for request in web.seen] == ["Basic bWU6czNjcmV0"] * 2
    assert [request.headers["Authorization"] for request in other.seen] == [None]
    assert "s3cret" not in repr(fault)
    assert fault.source == web.url.replace("//", "//***@") + "/a?***"


def test_the_rule_holds_for_redirects_too(tmp_path, home, web):
    stager = Stager(tmp_path / "spool", network=NetworkRule(deny=("127.0.0.2",)))
    with WebServer(lay_out(tmp_path / "denied", {"a": "1"}), address="127.0.0.2") as denied:
        web.scripts["a"] = [answer(302, Location=f"{denied.url}/a")]
        faults = [stager.copy((f"{server.url}/a", home / "a")) for server in (denied, web)]
        faults.append(stager.delete(f"{denied.url}/a"))
    assert all(fault.description.endswith('network rule: deny lists "127.0.0.2"') for fault in faults)
    assert (denied.seen, web.count("/a")) == ([], 1)


def test_https(tmp_path, home):
    for name in ("server", "user"):
        words = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} -keyout - -out -"
        made = subprocess.run(
            [needs.command("openssl"), *words.split(), "-addext", "subjectAltName=IP:127.0.0.1"],
            capture_output=True,
            check=True,
        )
        (tmp_path / name).write_bytes(made.stdout)
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=tmp_path / "user")
    tls.load_cert_chain(tmp_path / "server")
    tls.verify_mode = ssl.CERT_OPTIONAL
    stager = Stager(tmp_path / "spool", tmp_path / "user", trusted_cas=str(tmp_path / "server"))
    with WebServer(lay_out(tmp_path / "served", {"a": "1"}), tls) as web:
        assert "is not trusted" in Stager(tmp_path / "spool").copy((f"{web.url}/a", home / "a")).description
        misnamed = web.url.replace("127.0.0.1", "localhost")
        assert "Hostname mismatch" in stager.copy((f"{misnamed}/a", home / "a")).description
        web.scripts["cut"] = [raw(b"HTTP/1.0 200 OK\r\n\r\nno length, and no goodbye")]
        assert "broke off" in stager.copy((f"{web.url}/cut", home / "a"), max_attempts=1).description
        assert stager.copy((f"{web.url}/a", home / "a"), (home / "a", f"{web.url}/b")) is None
    assert (contents(home), contents(web.root)) == ({"a": "1"}, {"a": "1", "b": "1"})
    assert web.seen[-1].peer["subject"] == ((("commonName", "user"),),)
