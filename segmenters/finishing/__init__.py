"""What every method's proposal gets: silence, letters, levels, functions and thumbnails."""
