# CONESERVE_API_KEYS=<key> docker compose up --build --scale cpu-worker=4
# Add --profile gpu before `up` for a GPU worker. See docs/deployment.md.

name: coneserve

x-service: &service
  build:
    context: .
    target: cpu
  init: true
  restart: unless-stopped
  stop_grace_period: 15s
  depends_on:
    valkey:
      condition: service_healthy

x-worker: &worker
  <<: *service
  environment:
    CONESERVE_REDIS_URL: redis://valkey:6379
  volumes:
    - compiled:/cache
  healthcheck:
    test: [CMD, python, -m, workers.probe]

services:
  valkey:
    image: valkey/valkey:9
    command: [valkey-server, --appendonly, "yes", --appendfsync, always, --save, ""]
    restart: unless-stopped
    volumes:
      - jobs:/data
    healthcheck:
      test: [CMD-SHELL, valkey-cli ping | grep -q PONG]
      interval: 5s
      start_period: 5m

  api:
    <<: *service
    command: [serve, --workers, "0"]
    environment:
      CONESERVE_REDIS_URL: redis://valkey:6379
      CONESERVE_API_KEYS: ${CONESERVE_API_KEYS:?set it to one or more keys, separated by commas}
    ports:
      - 8000:8000

  cpu-worker:
    <<: *worker
    command: [worker, --device, cpu]

  # Replicas share the GPU that is named here. For another GPU, copy the service and change the id.
  gpu-worker:
    <<: *worker
    profiles: [gpu]
    build:
      context: .
      target: gpu
    command: [worker, --device, "cuda:0"]
    deploy:
      resources:
        reservations:
          devices:
            - driver: nvidia
              device_ids: ["0"]
              capabilities: [gpu]

volumes:
  jobs:
  compiled:
