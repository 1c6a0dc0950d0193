"""Delivers what subscriptions are owed: Notify messages, and e-mail."""
