# A scheduler runs any code that is sent to it, so it lives on an internal network with no published port.
# Build the image first: docker compose -f deploy/compose.yaml build
name: coverdex

x-coverdex: &coverdex
  image: coverdex
  pull_policy: never
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-music: &music "${MUSIC:?set MUSIC to the folder of your recordings}:/music:ro"

services:
  scheduler:
    <<: *coverdex
    build: { context: .., dockerfile: deploy/Dockerfile } # for every service: builds of one tag would collide
    command: dask scheduler --no-dashboard
    networks: [cluster]

  worker:
    <<: *coverdex
    command: dask worker tcp://scheduler:8786 --nthreads 1 --no-dashboard
    depends_on: [scheduler]
    deploy: { replicas: 2 }
    networks: [cluster]
    volumes: [*music, "catalog:/catalog:ro"] # to build and hold the index's shards

  ingest:
    <<: *coverdex
    command: coverdex ingest /catalog /music --scheduler tcp://scheduler:8786
    depends_on: [worker]
    profiles: [ingest]
    networks: [cluster]
    volumes: [*music, "catalog:/catalog"]

  web:
    <<: *coverdex
    command: coverdex serve /catalog --host 0.0.0.0
    environment:
      COVERDEX_TOKEN: ${COVERDEX_TOKEN:-}
    profiles: [web]
    ports: ["127.0.0.1:8000:8000"]
    volumes: [*music, "catalog:/catalog:ro"]

networks:
  cluster: { internal: true }

volumes:
  catalog:
