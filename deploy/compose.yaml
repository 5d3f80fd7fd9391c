# A Ray head, workers and an MLflow server. Both pages ask for a secret, and are published on loopback only.
#
#   export RAY_AUTH_TOKEN=$(ray get-auth-token --generate)
#   export MLFLOW_PASSWORD=...                 # 12 characters or more; the user is admin
#   export MLFLOW_KEY=$(openssl rand -hex 16)
#   docker compose -f deploy/compose.yaml up --build --scale worker=4
#   orchestrator submit study.yaml --address http://127.0.0.1:8265 --out runs/first
name: saea

x-service: &service
  build: {context: .., dockerfile: deploy/Dockerfile}
  init: true
  restart: unless-stopped

x-ray: &ray
  RAY_AUTH_MODE: token
  RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set it to the output of ray get-auth-token --generate}

services:
  head:
    <<: *service
    command: >-
      ray start --block --head --num-cpus 0 --port 6379 --dashboard-host 0.0.0.0
      --object-store-memory 200000000
    environment:
      <<: *ray
      MLFLOW_TRACKING_URI: http://mlflow:5000
      MLFLOW_TRACKING_USERNAME: admin
      MLFLOW_TRACKING_PASSWORD: ${MLFLOW_PASSWORD:?set it to 12 characters or more}
    ports: ["127.0.0.1:8265:8265"]
    volumes: ["runs:/data"]
    shm_size: 512m
    healthcheck:
      test: [CMD, ray, health-check, --address, "127.0.0.1:6379"]
      interval: 15s
      start_period: 60s

  worker:
    <<: *service
    command: ray start --block --address head:6379 --num-cpus ${WORKER_CPUS:-1} --object-store-memory 200000000
    environment: *ray
    shm_size: 512m
    depends_on:
      head: {condition: service_healthy}

  mlflow:
    <<: *service
    command: >-
      mlflow server --app-name basic-auth --host 0.0.0.0 --port 5000 --workers 1
      --allowed-hosts mlflow:5000,127.0.0.1:5000,localhost:5000
      --backend-store-uri sqlite:///mlflow.db --artifacts-destination mlflow-artifacts
    environment:
      MLFLOW_AUTH_ADMIN_PASSWORD: ${MLFLOW_PASSWORD:?set it to 12 characters or more}
      MLFLOW_FLASK_SERVER_SECRET_KEY: ${MLFLOW_KEY:?set it to random text}
      MLFLOW_SERVER_ENABLE_JOB_EXECUTION: "false"
    ports: ["127.0.0.1:5000:5000"]
    volumes: ["mlflow:/data"]

volumes:
  runs:
  mlflow:
