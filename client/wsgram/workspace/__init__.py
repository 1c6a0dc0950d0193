"""A job's files as tar streams, up and down."""
