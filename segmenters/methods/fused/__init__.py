"""The default segmenter: learned boundary evidence, decoded under a regularity constraint, snapped to beats."""
