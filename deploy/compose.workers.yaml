# Adds a Dask scheduler and workers to compose.yaml:
#
#   docker compose -f deploy/compose.yaml -f deploy/compose.workers.yaml up --build --detach
#
# Whoever reaches Dask can run code on it, so it has a network of its own and no published port.

x-dask: &dask
  image: netcover:0.1.0
  pull_policy: never
  networks: [dask]
  read_only: true
  tmpfs:
    - /tmp
  cap_drop:
    - ALL
  security_opt:
    - no-new-privileges:true
  healthcheck:
    disable: true
  restart: unless-stopped

services:
  netcover:
    build:
      args:
        EXTRAS: "[cluster]"
    environment:
      NETCOVER_SCHEDULER: tcp://scheduler:8786
      NETCOVER_WORKERS: ${NETCOVER_WORKERS:-2}
    networks: [default, dask]

  scheduler:
    <<: *dask
    command: [dask, scheduler, --port=8786, --no-dashboard]

  worker:
    <<: *dask
    # Dask can neither spill nor recompute a shard, so its memory limit is off.
    command: [dask, worker, "tcp://scheduler:8786", --nthreads=1, --memory-limit=0, --no-dashboard]
    deploy:
      replicas: ${NETCOVER_WORKERS:-2}

networks:
  dask:
    internal: true
