import subprocess

import pytest
from cryptography import x509
from hypothesis import given
from hypothesis import strategies as st

from tests.support import needs, pki
from wsgram.gsi.subjects import normal_subject, subject_text
from wsgram.gsi.trust import name_hash
from wsgram_service.security.mapfile import format_line, parse_line

values = st.lists(
    st.sampled_from(["/", "CN=", "\\", "x41", '"', "\n", " ", "é", "a", "#", "\x85"]), min_size=1, max_size=8
)
names = st.lists(values.map("".join), min_size=1, max_size=3).map(lambda parts: pki.name(*parts))


@given(names)
def test_a_subject_survives_a_line_of_the_grid_mapfile(name):
    text = subject_text(name)
    assert text.isprintable()
    assert parse_line(format_line(text, ["alice"])) == (text, ("alice",))


def test_one_attribute_cannot_pose_as_two():
    assert subject_text(pki.name("a", "b")) == "/O=Grid/CN=a/CN=b"
    assert subject_text(pki.name("a/CN=b")) == r"/O=Grid/CN=a\x2FCN=b"
    assert subject_text(pki.name(r"a\x2FCN=b")) == r"/O=Grid/CN=a\x5Cx2FCN=b"
    assert subject_text(pki.name("host/name")) == "/O=Grid/CN=host/name"


def test_subjects_and_hashes_agree_with_openssl(tmp_path):
    oid = x509.NameOID
    parts = {
        oid.COUNTRY_NAME: "DE",
        oid.DOMAIN_COMPONENT: "Org",
        oid.COMMON_NAME: "Jörg  Ö/X",
        oid.EMAIL_ADDRESS: "A@b",
    }
    name = x509.Name(x509.NameAttribute(*part) for part in parts.items())
    path = pki.authority(tmp_path).sign(name).path
    words = [needs.command("openssl"), "x509", "-noout", "-subject_hash", "-subject", "-nameopt", "compat", "-in", path]
    digest, subject = subprocess.check_output(words, text=True).splitlines()
    assert digest == name_hash(name)
    assert normal_subject(subject.removeprefix("subject=")) == subject_text(name)
    assert normal_subject("/C=DE/DC=Org/CN=Jörg  Ö/X/Email=A@b") == subject_text(name)


@pytest.mark.parametrize("typed", ["", "Alice", "CN=Alice,O=Grid", "/Alice", "/CN=a\\"])
def test_what_is_no_subject_is_refused(typed):
    with pytest.raises(ValueError, match="looks like /O=Grid/CN=Name"):
        normal_subject(typed)
