ARG BASE=python:3.12-slim-bookworm

FROM ${BASE} AS build
# `dask` adds the Dask client, scheduler and worker.
ARG REQUIREMENTS=runtime
WORKDIR /src
COPY requirements/${REQUIREMENTS}.txt requirements.txt
RUN python3 -m venv /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir --require-hashes -r requirements.txt
COPY pyproject.toml README.md ./
COPY app app
COPY engine engine
COPY mlmc_pricer mlmc_pricer
RUN /opt/venv/bin/pip install --no-cache-dir --no-deps . \
    && /opt/venv/bin/mlmc-pricer compile --portable

FROM ${BASE}
COPY --from=build /opt/venv /opt/venv
ENV PATH=/opt/venv/bin:$PATH MLMC_HOST=0.0.0.0 MLMC_PORT=8000
USER 10001:10001
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=3s --start-period=30s \
    CMD ["python", "-c", "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', int(p) if (p := os.environ['MLMC_PORT']).isdigit() else 8000, timeout=2); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
CMD ["mlmc-pricer", "serve"]
