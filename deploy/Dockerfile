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

# A small demo compiles the kernels into the image. They serve only the processor that they were compiled
# for, so that is one which any recent x86 machine can stand in for. For Arm, build with CPU=generic.
ARG CPU=x86-64-v3
ENV NUMBA_CPU_NAME=${CPU} NUMBA_CPU_FEATURES=""
RUN dcca demo --probes 20000 --genes 2000 --quiet --out /tmp/demo \
    && rm -r /tmp/demo /tmp/matplotlib

USER 10001:10001
WORKDIR /tmp
CMD ["dcca", "--help"]
