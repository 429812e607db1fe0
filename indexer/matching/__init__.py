"""Two recordings: alignment, pair features, calibration and relation. Knows no catalogue."""
