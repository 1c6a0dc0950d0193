"""HTTP and TLS: connections, their limits, who is calling, and which handler a request goes to."""
