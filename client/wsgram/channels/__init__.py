"""Kept for programs written against the first release. See `wsgram.transport`."""
