"""Where audio and catalogues are read from: paths, URLs, remote files and retries."""
