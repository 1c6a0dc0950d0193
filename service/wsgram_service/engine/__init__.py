"""The state machine: `machine.advance(job, event, ...)` gives the next job and its effects. No I/O, and no clock."""
