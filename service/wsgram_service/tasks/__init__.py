"""What the service and an agent agree on, and what an agent and its runners agree on."""
