"""Two recordings: alignment, evidence and verdict. Knows no catalogue."""
