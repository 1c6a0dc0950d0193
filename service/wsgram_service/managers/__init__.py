"""Batch schedulers: a small module for each, under one driver that runs inside the agent."""
