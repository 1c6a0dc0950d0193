"""The Fork manager: jobs as children of the agent."""
