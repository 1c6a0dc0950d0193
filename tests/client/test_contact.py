from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import wsgram
from wsgram.transport import contact

PATH = "/wsrf/services/ManagedJobFactoryService"


@pytest.fixture(autouse=True)
def config(tmp_path, monkeypatch):
    monkeypatch.delenv("WSGRAM_CLIENT_CONFIG", raising=False)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    (tmp_path / "wsgram").mkdir()
    return tmp_path / "wsgram/client.toml"


@pytest.mark.parametrize(
    ("typed", "url", "manager"),
    [
        ("login1", f"https://login1:8443{PATH}", None),
        (" Login1.Example.org:9 \n", f"https://login1.example.org:9{PATH}", None),
        ("http://localhost/", f"http://localhost:8080{PATH}", None),
        ("[::1]:7/wsrf/services/", f"https://[::1]:7{PATH}", None),
        ("https://h:443/grid/Factory?Slurm", "https://h:443/grid/Factory", "Slurm"),
        (f"https://h:1{PATH}?wsdl", f"https://h:1{PATH}", None),
        ("bücher.example", f"https://xn--bcher-kva.example:8443{PATH}", None),
    ],
)
def test_gaps_are_filled(typed, url, manager):
    assert contact.resolve(typed) == contact.Contact(url, manager)


@pytest.mark.parametrize("typed", ["", "h:port", "h:70000", "ftp://h", "me@h", "a b", "h/a b", "[::1", "https:///x"])
def test_bad_address_is_named(typed):
    with pytest.raises(wsgram.AddressError, match="HOST"):
        contact.resolve(typed)


@given(st.text() | st.text("htps:/[]1.@?#% \r\na"))
def test_no_address_can_break_a_request_line(typed):
    try:
        url = contact.factory_url(typed)
    except wsgram.AddressError:
        return
    assert all(33 <= ord(letter) < 127 for letter in url)
    assert contact.factory_url(url) == url


def test_same_service():
    assert contact.same_service("https://localhost/a", "https://127.0.0.1:8443/b")
    assert not contact.same_service("https://localhost:1", "https://localhost:2")
    assert not contact.same_service("https://127.0.0.1.example.org", "https://127.0.0.1")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_named_factory(config, encoding):
    config.write_text('[factories.big]\r\nurl="h:1"\r\nmanager="PBS"\r\ncredential="me.pem"\r\ntrust="~/ca"', encoding)
    assert contact.resolve("big") == contact.Contact(
        f"https://h:1{PATH}", "PBS", config.parent / "me.pem", Path.home() / "ca"
    )


def test_all_errors_of_the_file_come_at_once(config):
    config.write_text('colour = 1\n[factories.a]\nuri = "h"\n[factories.b]\nurl = "h:x"\nmanager = 3\n')
    with pytest.raises(wsgram.ClientConfigError) as caught:
        contact.resolve("a")
    assert len(caught.value.problems) == 5
    assert f'{config}: [factories.a] has no key "uri"' in str(caught.value)


def test_every_public_name_loads():
    from wsgram.model import errors

    assert all(getattr(wsgram, name).__name__ == name for name in wsgram.__all__)
    assert {name for name in vars(errors) if name.endswith(("Fault", "Error"))} <= set(wsgram.__all__)
    assert not hasattr(wsgram, "Clint")
