"""The network rule, by pure calls: nothing here opens a socket."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wsgram_service.network import AddressRefusedError, check, problems, site_rule
from wsgram_service.tasks.messages import NetworkRule


def admits(rule, address, host="data.example.org"):
    try:
        check(rule, host, address)
    except AddressRefusedError:
        return False
    return True


@pytest.mark.parametrize(
    ("entry", "host", "address", "matches"),
    [
        ("192.0.2.0/24", "a", "192.0.2.7", True),
        ("192.0.2.0/24", "a", "192.0.3.7", False),
        ("192.0.2.0/24", "a", "::ffff:192.0.2.7", True),
        ("::ffff:192.0.2.0/120", "a", "192.0.2.7", True),
        (" 192.0.2.7 ", "a", "192.0.2.7", True),
        ("2001:db8::/32", "a", "2001:db8::1%eth0", True),
        ("::/0", "a", "192.0.2.7", False),
        ("127.0.0.0/8", "a", "0.0.0.0", True),
        ("[::1]", "a", "::", True),
        ("Data.Example.org", "data.EXAMPLE.org.", "192.0.2.7", True),
        ("bücher.example", "xn--bcher-kva.example", "192.0.2.7", True),
        ("example.org", "data.example.org", "192.0.2.7", False),
        ("*.example.org", "a.b.example.org", "192.0.2.7", True),
        ("*.example.org", "example.org", "192.0.2.7", False),
        ("*.example.org", "badexample.org", "192.0.2.7", False),
    ],
)
def test_entries(entry, host, address, matches):
    assert problems(NetworkRule(allow=(entry,))) == []
    assert admits(NetworkRule(allow=(entry,)), address, host) is matches
    assert admits(NetworkRule(deny=(entry,)), address, host) is not matches


def test_deny_wins_and_the_refusal_names_the_rule():
    rule = NetworkRule(allow=("*.example.org",), deny=("192.0.2.0/24",))
    with pytest.raises(AddressRefusedError, match=r'a.example.org \(192.0.2.1\).*deny lists "192.0.2.0/24"'):
        check(rule, "a.example.org", "192.0.2.1")
    with pytest.raises(AddressRefusedError, match=r"allow lists only \*.example.org"):
        check(rule, "example.net", "198.51.100.1")


@given(st.ip_addresses(network="169.254.0.0/16") | st.ip_addresses(network="fe80::/10"))
def test_a_site_refuses_link_local_addresses_unless_they_are_named(address):
    assert admits(NetworkRule(), str(address))
    assert not admits(site_rule(None), str(address))
    assert not admits(site_rule(NetworkRule(allow=("0.0.0.0/0", "::/0", "*.example.org"))), str(address))
    named = site_rule(NetworkRule(allow=(str(address), "0.0.0.0/0", "::/0")))
    assert admits(named, str(address))
    assert not admits(named, str(type(address)(int(address) ^ 1)))


def test_a_site_admits_other_addresses():
    assert admits(site_rule(None), "192.0.2.1")
    assert not admits(site_rule(None), "::ffff:169.254.0.1")
    assert site_rule(site_rule(None)) == site_rule(None)


@pytest.mark.parametrize("entry", ["", "*", "10.0.0.0/33", "10.0.0", "10.*", "http://a.org", "a.org:80", "a b"])
def test_bad_entries_are_named(entry):
    (problem,) = problems(NetworkRule(deny=(entry,)))
    assert problem.startswith(f'deny: "{entry}"')
