"""Descriptions, states and faults: plain frozen data, with no XML and no I/O."""
