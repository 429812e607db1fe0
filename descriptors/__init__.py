"""Samples or notes in, arrays out. Nothing here is public: programs import ``coverdex``."""
