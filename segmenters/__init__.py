"""Features in, a structure out. ``assembly.segment`` runs one of ``methods`` and completes its proposal."""

from pathlib import Path

WEIGHTS = Path(__file__).parent / "weights"
"""The shipped structure models. docs/models.md holds their cards."""
