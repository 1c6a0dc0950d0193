"""The agent: one small process for each local account, which does all that is done as that user."""
