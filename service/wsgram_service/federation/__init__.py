"""Sub-jobs at other services."""
