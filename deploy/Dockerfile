# One image for the Prefect server, its worker and Dask, so that their versions agree.
# From the repository's root: docker build -f deploy/Dockerfile -t setback .
FROM python:3.11-slim-bookworm AS build
RUN pip install --no-cache-dir uv==0.13.15
ENV UV_PROJECT_ENVIRONMENT=/opt/setback UV_PYTHON_DOWNLOADS=never UV_LINK_MODE=copy
WORKDIR /src
COPY pyproject.toml uv.lock README.md LICENSE ./
RUN uv sync --locked --no-dev --extra mosek --no-install-project
COPY setback setback
COPY scheduling scheduling
COPY tasks tasks
COPY flows flows
RUN uv sync --locked --no-dev --extra mosek --no-editable

FROM python:3.11-slim-bookworm
RUN useradd --create-home --uid 10001 setback
COPY --from=build /opt/setback /opt/setback
COPY deploy/prefect.yaml /opt/setback/prefect.yaml
USER setback
WORKDIR /home/setback
# The installation is read-only, so compiled kernels and the UI's files go to the user's home.
ENV PATH=/opt/setback/bin:$PATH \
    NUMBA_CACHE_DIR=/home/setback/.cache/numba \
    PREFECT_SERVER_UI_STATIC_DIRECTORY=/home/setback/ui \
    DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false
CMD ["setback", "--help"]
