# The service on a Dask cluster: docker compose up --build --scale worker=8
# All three run one image, since the service refuses a cluster whose versions differ from its own.
x-image: &image
  build:
    context: .
    args:
      EXTRAS: "[dask]"
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]

services:
  service:
    <<: *image
    environment:
      LEVY_LIBOR_DASK_SCHEDULER: tcp://scheduler:8786
      LEVY_LIBOR_API_KEYS: ${LEVY_LIBOR_API_KEYS:-}
    ports: ["127.0.0.1:8000:8000"]
    # Longer than LEVY_LIBOR_TIMEOUT, so that every accepted request can finish.
    stop_grace_period: 310s
    # Compose stops a service before those that it depends on, so the workers outlast its work.
    depends_on: [scheduler, worker]

  # Dask runs whatever code it is sent, so its port is never published.
  scheduler:
    <<: *image
    command: [dask, scheduler, --port, "8786", --no-dashboard]
    healthcheck:
      disable: true

  worker:
    <<: *image
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --no-dashboard]
    healthcheck:
      disable: true
    deploy:
      replicas: 2
    depends_on: [scheduler]
