"""Similarity network fusion (Tralie and McFee 2019)."""
