"""The `wsgram` command."""
