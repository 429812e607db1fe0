"""The searches that users ask for, each a preset of the matching pipeline: query, compare, scan and link."""
