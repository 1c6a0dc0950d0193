"""What the agent and its runners all use: the home, threads, and the files of a job in the spool."""
