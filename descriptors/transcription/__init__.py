"""Sung words from audio, by Whisper. Its libraries, the extra ``lyrics``, load only when a model does."""
