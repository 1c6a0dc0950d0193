"""Batch schedulers: a small module for each, under one runner that runs inside the agent."""
