"""The public verbs that measure and train. They are apart because mir_eval and scikit-learn take a second to load."""

from indexer.evaluation.covers import evaluate_covers
from indexer.evaluation.melody import evaluate_melody
from indexer.evaluation.structure import evaluate_structure
from indexer.learning import train_boundaries
from indexer.transformer import FingerprintTransformer

__all__ = ["FingerprintTransformer", "evaluate_covers", "evaluate_melody", "evaluate_structure", "train_boundaries"]
