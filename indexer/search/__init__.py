"""One recording against many: the indexes, the shortlist and the matching pipeline."""
