"""Whisper: its encoder's states, and sung words. Its libraries load only when a model does."""
