"""Getting at the audio of uploads and of indexed tracks, with FFmpeg in child processes."""
