# Build from the repository's root: docker build -f deploy/Dockerfile -t coverdex .
# Coverdex is MIT-licensed. The image also holds FFmpeg (in PyAV's wheel) and soxr, under GNU licences.
FROM python:3.12-slim AS build
COPY . /source
RUN python -m venv /opt/coverdex && /opt/coverdex/bin/pip install --no-cache-dir "/source[serve,s3]"

FROM python:3.12-slim
COPY --from=build /opt/coverdex /opt/coverdex
RUN useradd --uid 10001 --create-home coverdex && install -d -o coverdex /catalog
ENV PATH=/opt/coverdex/bin:$PATH NUMBA_CACHE_DIR=/tmp/numba MPLCONFIGDIR=/tmp/matplotlib
USER 10001
WORKDIR /home/coverdex
# The model for the singing, converted into ~/.cache/coverdex/models, since workers may have no network.
RUN HF_HOME=/tmp/hub python -c "from descriptors import singing; singing.encoder()" && rm -r /tmp/hub
CMD ["coverdex", "--help"]
