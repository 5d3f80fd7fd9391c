# One image for the head, the workers and the MLflow server. Build it from the project's root:
#
#   docker build -f deploy/Dockerfile -t saea-orchestrator .
FROM python:3.11-slim-bookworm

# Add your solvers here. KubeRay's health probes use wget.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends wget \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml constraints.txt README.md /src/
COPY orchestrator /src/orchestrator
COPY algorithms /src/algorithms
COPY evaluators /src/evaluators
RUN pip install --no-cache-dir --constraint /src/constraints.txt "/src[server]"

# A relative --out starts at the home folder, so mount lasting storage there. A head without
# ray_bootstrap_config.yaml in its home asks the cloud metadata addresses who hosts it.
RUN useradd --uid 1000 --create-home --home-dir /data saea \
    && echo '{}' >/data/ray_bootstrap_config.yaml
USER 1000
WORKDIR /data
ENV HOME=/data \
    RAY_AUTH_MODE=token \
    RAY_USAGE_STATS_ENABLED=0 \
    MLFLOW_DISABLE_TELEMETRY=true

CMD ["orchestrator", "--help"]
