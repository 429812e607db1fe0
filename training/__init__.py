"""Seeded recipes that rebuild the shipped weights. Run each as ``python -m training.NAME``."""
