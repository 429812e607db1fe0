"""Reading what users hand us: audio, scores, tags, lyrics, lists, tables, URLs and streams."""
