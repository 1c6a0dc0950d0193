"""The service's own connections: to each account's agent, to other services, and to subscribers."""
