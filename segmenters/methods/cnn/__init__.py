"""Boundary detection by a convolutional network (Grill and Schlüter 2015)."""
