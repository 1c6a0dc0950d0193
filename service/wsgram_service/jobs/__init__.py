"""Jobs as the running service holds them: admitted, changed through the engine, committed, awaited and removed."""
