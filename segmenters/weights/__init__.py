"""The shipped structure models. docs/models.md holds their cards."""

from pathlib import Path

WEIGHTS = Path(__file__).parent
