# Build from the top of the checkout:
#   docker build -f deploy/Dockerfile -t dcca .
# BASE is any image with Python 3.11 or later and its venv module.
ARG BASE=python:3.12-slim
FROM ${BASE}

COPY pyproject.toml README.md LICENSE /source/
COPY dcca /source/dcca
RUN python3 -m venv /opt/dcca \
    && /opt/dcca/bin/pip install --no-cache-dir "/source[s3,anndata]" \
    && rm -r /source
ENV PATH=/opt/dcca/bin:$PATH MPLCONFIGDIR=/tmp/matplotlib

USER 10001:10001
WORKDIR /tmp
CMD ["dcca", "--help"]
