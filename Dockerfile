# Any image with Python 3.11 or later will do.
ARG BASE_IMAGE=python:3.12-slim

FROM ${BASE_IMAGE} AS build
# The libraries come first, so that a change of the source does not fetch them again.
COPY pyproject.toml constraints.txt /source/
WORKDIR /source
RUN python3 -m venv /opt/earstream \
    && python3 -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" > needs.txt \
    && /opt/earstream/bin/pip install --no-cache-dir --no-compile -c constraints.txt -r needs.txt
# The services cannot write bytecode, so what they import is compiled here.
RUN python3 -m compileall -q -j0 -x '/(tests|pip|setuptools|scipy|sklearn|imblearn|pygments)/' /opt/earstream/lib
COPY . /source
RUN /opt/earstream/bin/pip install --no-cache-dir --no-deps . \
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
