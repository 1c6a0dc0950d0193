"""The XML that the client and the service share: names, envelopes, endpoint references, faults and status."""
