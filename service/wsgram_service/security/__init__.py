"""Who may come in, and as which account."""
