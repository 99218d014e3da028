# A federation of two clients. docs/deployment.md has the commands.
# For any number of clients, `aircomp run --runtime docker` builds on this file.

x-common: &common
  image: ${AIRCOMP_IMAGE:-flower-aircomp}
  user: ${AIRCOMP_USER:-1000:1000}
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]

x-direct: &direct
  no_proxy: emulator,superlink,127.0.0.1,localhost
  NO_PROXY: emulator,superlink,127.0.0.1,localhost

x-listening: &listening
  test: [CMD, bash, -c, "exec 3<>/dev/tcp/127.0.0.1/$$PORT"]
  interval: 2s
  retries: 5
  start_period: 5m

x-client: &client
  <<: *common
  entrypoint: [aircomp, supernode, --insecure, --superlink, "superlink:9093", --host, 127.0.0.1, --port, "9094"]
  environment:
    <<: *direct
    PORT: "9094"
  healthcheck: *listening
  depends_on:
    superlink: {condition: service_healthy}

services:
  emulator:
    <<: *common
    build:
      context: ..
      dockerfile: docker/Dockerfile
      args:
        TORCH_INDEX: ${AIRCOMP_TORCH_INDEX:-}
    command: [aircomp, emulator, --host, 0.0.0.0, --port, "7070", --insecure]
    environment:
      AIRCOMP_TOKEN: ${AIRCOMP_TOKEN:-}
      PORT: "7070"
    healthcheck: *listening
    restart: on-failure:3

  # The ServerApp runs here, so this service has the token and writes the run folder.
  superlink:
    <<: *common
    command: [flower-superlink, --insecure, --host, 0.0.0.0, --port, "9093", --disable-runtime-dependency-installation]
    environment:
      <<: *direct
      AIRCOMP_EMULATOR: emulator:7070
      AIRCOMP_TOKEN: ${AIRCOMP_TOKEN:-}
      PORT: "9093"
    volumes: ["../runs:/project/runs"]
    healthcheck: *listening
    depends_on:
      emulator: {condition: service_healthy}

  client-0:
    <<: *client
    command: [--node-config, partition-id=0]

  client-1:
    <<: *client
    command: [--node-config, partition-id=1]

  job:
    <<: *common
    entrypoint: [aircomp, run, --runtime, superlink, --set, "num-clients=${AIRCOMP_CLIENTS:-2}"]
    command: [--set, code=balanced]
    working_dir: /project
    environment:
      <<: *direct
      AIRCOMP_SUPERLINK: superlink:9093
    volumes: ["../runs:/project/runs"]
    depends_on:
      client-0: {condition: service_healthy}
      client-1: {condition: service_healthy}
