# Written by `earstream compose ./docker/pipeline.toml`. Put changes into an override file.
name: earstream

x-service: &service
  image: "earstream"
  init: true
  read_only: true
  tmpfs: ["/tmp"]
  cap_drop: ["ALL"]
  security_opt: ["no-new-privileges:true"]
  restart: "unless-stopped"
  volumes: ["recordings:/data", "./docker:/pipeline:ro"]
  environment:
    EARSTREAM_NETWORK__HOST: "{service}"
    EARSTREAM_NETWORK__TRUSTED: "true"

services:
  "simulate":
    <<: *service
    hostname: "simulate"
    command: ["serve", "/pipeline/pipeline.toml", "simulate"]
    healthcheck:
      test: ["CMD", "earstream", "status", "/pipeline/pipeline.toml", "--service", "simulate"]
      interval: "30s"
      timeout: "20s"
      retries: 3
    build:
      context: "${EARSTREAM_SOURCE:-.}"
      args:
        BASE_IMAGE: "${BASE_IMAGE:-python:3.12-slim}"
    depends_on: ["record", "dashboard"]
  "acquire":
    <<: *service
    hostname: "acquire"
    command: ["serve", "/pipeline/pipeline.toml", "acquire"]
    healthcheck:
      test: ["CMD", "earstream", "status", "/pipeline/pipeline.toml", "--service", "acquire"]
      interval: "30s"
      timeout: "20s"
      retries: 3
    pull_policy: "never"
    depends_on: ["record", "dashboard"]
  "dejitter":
    <<: *service
    hostname: "dejitter"
    command: ["serve", "/pipeline/pipeline.toml", "dejitter"]
    healthcheck:
      test: ["CMD", "earstream", "status", "/pipeline/pipeline.toml", "--service", "dejitter"]
      interval: "30s"
      timeout: "20s"
      retries: 3
    pull_policy: "never"
  "filter":
    <<: *service
    hostname: "filter"
    command: ["serve", "/pipeline/pipeline.toml", "filter"]
    healthcheck:
      test: ["CMD", "earstream", "status", "/pipeline/pipeline.toml", "--service", "filter"]
      interval: "30s"
      timeout: "20s"
      retries: 3
    pull_policy: "never"
  "features":
    <<: *service
    hostname: "features"
    command: ["serve", "/pipeline/pipeline.toml", "features"]
    healthcheck:
      test: ["CMD", "earstream", "status", "/pipeline/pipeline.toml", "--service", "features"]
      interval: "30s"
      timeout: "20s"
      retries: 3
    pull_policy: "never"
  "bruxism":
    <<: *service
    hostname: "bruxism"
    command: ["serve", "/pipeline/pipeline.toml", "bruxism"]
    healthcheck:
      test: ["CMD", "earstream", "status", "/pipeline/pipeline.toml", "--service", "bruxism"]
      interval: "30s"
      timeout: "20s"
      retries: 3
    pull_policy: "never"
  "workload":
    <<: *service
    hostname: "workload"
    command: ["serve", "/pipeline/pipeline.toml", "workload"]
    healthcheck:
      test: ["CMD", "earstream", "status", "/pipeline/pipeline.toml", "--service", "workload"]
      interval: "30s"
      timeout: "20s"
      retries: 3
    pull_policy: "never"
  "record":
    <<: *service
    hostname: "record"
    command: ["serve", "/pipeline/pipeline.toml", "record"]
    healthcheck:
      test: ["CMD", "earstream", "status", "/pipeline/pipeline.toml", "--service", "record"]
      interval: "30s"
      timeout: "20s"
      retries: 3
    pull_policy: "never"
  "dashboard":
    <<: *service
    hostname: "dashboard"
    command: ["serve", "/pipeline/pipeline.toml", "dashboard", "--set", "dashboard.forwarded=true"]
    healthcheck:
      test: ["CMD", "earstream", "status", "/pipeline/pipeline.toml", "--service", "dashboard"]
      interval: "30s"
      timeout: "20s"
      retries: 3
    pull_policy: "never"
    networks: ["default", "pages"]
    ports: ["127.0.0.1:8765:8765"]
  "quality":
    <<: *service
    hostname: "quality"
    command: ["serve", "/pipeline/pipeline.toml", "quality"]
    healthcheck:
      test: ["CMD", "earstream", "status", "/pipeline/pipeline.toml", "--service", "quality"]
      interval: "30s"
      timeout: "20s"
      retries: 3
    pull_policy: "never"
  "events":
    <<: *service
    hostname: "events"
    command: ["serve", "/pipeline/pipeline.toml", "events"]
    healthcheck:
      test: ["CMD", "earstream", "status", "/pipeline/pipeline.toml", "--service", "events"]
      interval: "30s"
      timeout: "20s"
      retries: 3
    pull_policy: "never"
  "collect":
    <<: *service
    profiles: ["study"]
    pull_policy: "never"
    command: ["collect", "/server", "--listen", "0.0.0.0:8770", "--behind-proxy"]
    user: "${COLLECT_USER:-1000:1000}"
    volumes: ["${COLLECT_FOLDER:-./study-server}:/server"]
    networks: ["pages"]
    ports: ["127.0.0.1:8770:8770"]

# No way in or out, which is why the links may be trusted.
networks:
  default:
    internal: true
  # Only for a page's port on the host's loopback, which an internal network cannot have.
  pages:
    driver_opts:
      com.docker.network.bridge.enable_ip_masquerade: "false"

volumes:
  recordings:
