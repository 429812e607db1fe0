"""The maths that several methods share."""
