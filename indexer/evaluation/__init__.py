"""Scores against annotated recordings. Metrics that mir_eval has come from mir_eval."""
