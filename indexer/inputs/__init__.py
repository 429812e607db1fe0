"""What users hand us: audio and text files, and the errors that they raise."""
