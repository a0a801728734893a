# Any image with Python 3.11 or later will do.
ARG BASE_IMAGE=python:3.12-slim

FROM ${BASE_IMAGE} AS build
COPY . /source
RUN python3 -m venv /opt/earstream \
    && /opt/earstream/bin/pip install --no-cache-dir --constraint /source/constraints.txt /source \
    && /opt/earstream/bin/pip uninstall --yes pip setuptools

FROM ${BASE_IMAGE}
COPY --from=build /opt/earstream /opt/earstream
RUN install --directory --owner 10001 --group 10001 /data
# State lies on the volume, so that a restarted recorder goes on in the same file.
ENV PATH=/opt/earstream/bin:$PATH \
    XDG_STATE_HOME=/data/.state \
    OPENBLAS_NUM_THREADS=1 \
    PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /data
ENTRYPOINT ["earstream"]
