"""Reaching a service: addresses, named factories, connections, retries, and the personal service."""
