"""A site's trusted CAs, with their CRLs and signing policies."""

import re
from datetime import datetime
from pathlib import Path

from cryptography import x509

from wsgram.gsi.credentials import MALFORMED, is_authority
from wsgram.gsi.subjects import subject_text
from wsgram.gsi.trust import TrustedCAs, issued_by_authorities
from wsgram.model.errors import CredentialError
from wsgram_service.security.signing_policy import read_policy
from wsgram_service.security.verifier import Chain, Verifier


class SiteTrust:
    def __init__(self, path: Path) -> None:
        self._cas = TrustedCAs(path)
        if not self._cas.files:
            raise CredentialError(f"{path} holds no readable CA under a name like 1a2b3c4d.0")
        self._policies: dict[x509.Certificate, list[re.Pattern[str]]] = {}
        self.verifier = Verifier(self._cas.files, self._check)

    @property
    def left_out(self) -> list[str]:
        return self._cas.problems

    def problems(self, now: datetime) -> list[str]:
        """This reads every CRL."""
        found = list(self.left_out)
        for authority, files in self._cas.files.items():
            try:
                self._policy(authority)
                self._cas.current_crl(authority, now)
            except CredentialError as error:
                found.append(str(error))
            except MALFORMED as error:
                found.append(f"{files[0]} is malformed: {error}")
        return found

    def _check(self, chain: Chain, now: datetime) -> None:
        self._cas.check_revocation(chain, now)
        for authority, certificate in issued_by_authorities(chain):
            subject = subject_text(certificate.subject)
            if not all(policy.fullmatch(subject) for policy in self._policy(authority)):
                raise CredentialError(
                    f"the signing policy of {subject_text(authority.subject)} does not let it sign {subject}"
                )
            # Otherwise a CA could escape its policy by making a subordinate that has none.
            if self._policy(authority) and is_authority(certificate) and certificate not in self._cas.files:
                raise CredentialError(f"the CA {subject} is under a signing policy, so this site must list it too")

    def _policy(self, authority: x509.Certificate) -> list[re.Pattern[str]]:
        if authority not in self._policies:
            files = self._cas.beside(authority, "signing_policy")
            self._policies[authority] = [read_policy(file, subject_text(authority.subject)) for file in files]
        return self._policies[authority]
