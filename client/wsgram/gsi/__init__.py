"""Certificates, proxies and TLS contexts."""
