# One image for the runner, the scheduler, the workers and the Dask operator.
# BASE is any Debian image with python3 (3.11 or later), its venv module, libstdc++ and CA certificates.
ARG BASE=docker.io/library/python:3.11-slim-bookworm

FROM ${BASE} AS build
ENV UV_PROJECT_ENVIRONMENT=/opt/coincide \
    UV_COMPILE_BYTECODE=1 \
    UV_NO_CACHE=1 \
    UV_PYTHON_DOWNLOADS=never
RUN python3 -m venv /opt/uv && /opt/uv/bin/pip install --no-cache-dir uv==0.13.15
WORKDIR /source
COPY pyproject.toml uv.lock ./
RUN /opt/uv/bin/uv sync --locked --no-dev --all-extras --no-install-project
COPY LICENSE README.md ./
COPY pipeline pipeline
RUN /opt/uv/bin/uv sync --locked --no-dev --all-extras --no-editable

FROM ${BASE}
COPY --from=build /opt/coincide /opt/coincide
RUN echo "coincide:x:1000:1000::/tmp:/usr/sbin/nologin" >> /etc/passwd \
    && echo "coincide:x:1000:" >> /etc/group
# Pods have a read-only root, so caches go to /tmp.
ENV PATH=/opt/coincide/bin:/usr/local/bin:/usr/bin:/bin \
    HOME=/tmp \
    PYTHONUNBUFFERED=1
# This image's workers do our work alone, so they take our memory settings.
ENV DASK_DISTRIBUTED__WORKER__PRELOAD="['coincide.tuning']"
# Dask's profiler can freeze Python 3.11 (CPython's gh-106883).
ENV DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED=false
USER 1000:1000
WORKDIR /tmp
# No ENTRYPOINT: the operator and KubeCluster give whole command lines as `args`.
CMD ["coincide", "--help"]
