"""Delivers the events in the outbox: a courier, and a sender for each kind of subscriber."""
