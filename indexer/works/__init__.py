"""A catalogue sorted into works."""
