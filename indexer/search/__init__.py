"""One recording against many: index, shortlist and query."""
