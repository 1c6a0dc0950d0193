"""How large a job file may be."""

MAX_FILE_BYTES = 64 * 2**20
