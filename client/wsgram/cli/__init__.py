"""The `wsgram` command. `main.COMMANDS` says which module has each of its commands."""
