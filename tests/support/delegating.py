"""The client's side of delegation, for tests that write their own messages."""

from datetime import timedelta

from wsgram.gsi import proxies


def proxy_path(credential, offer, hours=1):
    """The PkiPath of a limited proxy for the key in `offer`, which is the service's own PkiPath."""
    key = proxies.decode_path(offer)[-1].public_key()
    return proxies.encode_path(proxies.sign_proxy(credential, key, timedelta(hours=hours), limited=True))
