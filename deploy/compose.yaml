# Only nginx is published. The pricer has no authentication, and a Dask scheduler runs whatever it
# is sent, so both stay on a private network.
name: mlmc-pricer

x-pricer: &pricer
  build:
    context: ..
    args:
      REQUIREMENTS: dask
  networks: [private]
  init: true
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]

x-dask: &dask
  <<: *pricer
  profiles: [dask]
  healthcheck:
    disable: true
  environment:
    DASK_TEMPORARY_DIRECTORY: /tmp
    # Dask waits five minutes by default before it gives up on a silent worker.
    DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL: 10s

services:
  gateway:
    image: nginx:stable-alpine
    ports: ["${PRICER_PUBLISH:-127.0.0.1:8080}:8080"]
    networks: [public, private]
    restart: unless-stopped
    volumes:
      - ./nginx.conf.template:/etc/nginx/templates/default.conf.template:ro
    environment:
      PRICER_API_KEY: ${PRICER_API_KEY:?set PRICER_API_KEY to a long random string}
      PRICER_LISTEN: "8080"
      PRICER_UPSTREAM: pricer:8000
      PRICER_BEHIND_PROXY: ${PRICER_BEHIND_PROXY:-false}
      PRICER_RATE: ${PRICER_RATE:-20}
      PRICER_BURST: ${PRICER_BURST:-40}
    depends_on:
      pricer:
        condition: service_healthy
        restart: true  # nginx looks up the pricer's address only at start

  pricer:
    <<: *pricer
    stop_grace_period: 15s
    environment:
      MLMC_ROOT_PATH: /pricer
      MLMC_API_KEY_HEADER: X-API-Key
      MLMC_CORS_ORIGINS: ${MLMC_CORS_ORIGINS:-}
      MLMC_WORKERS: ${MLMC_WORKERS:-}
      MLMC_DASK_SCHEDULER: ${MLMC_DASK_SCHEDULER:-}

  scheduler:
    <<: *dask
    command: [dask, scheduler, --port, "8786", --no-dashboard]

  worker:
    <<: *dask
    command: [dask, worker, "tcp://scheduler:8786", --nworkers, "1", --nthreads, "1", --no-dashboard]
    deploy:
      replicas: ${DASK_WORKERS:-2}

networks:
  public:
  private:
    internal: true
