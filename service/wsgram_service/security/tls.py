"""The service's end of TLS."""

from OpenSSL import SSL

from wsgram.gsi.credentials import Credential

_MAX_CHAIN = 16


def server_context(host: Credential) -> SSL.Context:
    """The handshake proves only that the client holds its certificate's key.

    The gate judges the chain at each request, because a fault can say why a caller is refused and an alert cannot.
    """
    context = SSL.Context(SSL.TLS_SERVER_METHOD)
    context.set_min_proto_version(SSL.TLS1_2_VERSION)
    context.set_cipher_list(b"ECDHE+AESGCM:ECDHE+CHACHA20")
    if hasattr(context, "set_tls13_ciphersuites"):  # pyOpenSSL 25.2; before it, the same suites in another order
        context.set_tls13_ciphersuites(b"TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256")
    # A resumed session has no peer chain, and a renegotiation could change it under the gate's verdict.
    context.set_options(
        SSL.OP_NO_TICKET | SSL.OP_NO_RENEGOTIATION | SSL.OP_NO_COMPRESSION | SSL.OP_CIPHER_SERVER_PREFERENCE
    )
    context.set_session_cache_mode(SSL.SESS_CACHE_OFF)
    context.set_session_id(b"wsgram")
    context.use_certificate(host.certificate)
    context.use_privatekey(host.key)
    for issuer in reversed(host.chain[:-1]):
        if issuer.issuer != issuer.subject:
            context.add_extra_chain_cert(issuer)
    context.set_verify(SSL.VERIFY_PEER, lambda *_: True)
    context.set_verify_depth(_MAX_CHAIN)
    return context
