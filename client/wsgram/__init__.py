"""Run work on a remote machine or cluster over WS GRAM 4.0."""
