"""Structure files: reading annotations and writing exports."""
