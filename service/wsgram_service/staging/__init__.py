"""Copying and deleting a job's files, as its account."""
