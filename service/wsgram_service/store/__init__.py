"""The SQLite store. `database` runs it; the other modules hold the SQL, and their functions run in its thread."""
