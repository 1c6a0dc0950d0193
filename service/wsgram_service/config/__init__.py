"""The service's configuration: `settings` says what can be set, and `reader` reads it from TOML."""
