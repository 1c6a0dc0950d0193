"""A mixed load under mixed faults, with each job judged by what its program really did."""
