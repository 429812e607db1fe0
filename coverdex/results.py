"""What the public verbs return and raise. ``__init__.pyi`` says which of these names are public."""
# ruff: noqa: F401, F403

from descriptors.errors import CoverdexError, InputError, UsageError
from indexer.errors import CatalogError
from indexer.results import *
from segmenters.structure import Chord, Merge, Section, Structure
