"""What `wsgram` and `globusrun-ws` share: the process, the terminal, job files, and a job's status and output."""
