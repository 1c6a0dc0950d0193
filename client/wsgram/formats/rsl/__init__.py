"""Classic RSL, the job language of GT2 and GRAM5."""
