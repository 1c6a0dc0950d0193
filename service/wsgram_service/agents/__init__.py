"""The service's side of the agents: a link to each account's, and what is sent over it."""
