"""Finding versions: a FAISS shortlist, alignment, and a verdict."""
