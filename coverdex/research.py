"""The public verbs that measure and train. They are apart because mir_eval takes a second to load."""

from indexer.evaluation.covers import evaluate_covers
from indexer.evaluation.melody import evaluate_melody
from indexer.evaluation.structure import evaluate_structure
from indexer.learning import train_boundaries

__all__ = ["evaluate_covers", "evaluate_melody", "evaluate_structure", "train_boundaries"]
