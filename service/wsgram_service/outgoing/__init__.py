"""The requests that the service itself makes, to subscribers and to other services."""
