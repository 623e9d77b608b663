# A coordinator, and a container for each agent. Written by `byzopt compose`.
#
#   docker compose up                           run it, into a new folder under ./runs
#   BYZOPT_ARGS="--pace 2" docker compose up    slowly enough to inject faults
#   docker compose exec coordinator byzopt status runs/latest
#   docker compose down --volumes               remove the containers and their keys
#
# Where Compose is a program of its own, write docker-compose.

x-byzopt: &byzopt
  image: ${BYZOPT_IMAGE:-byzopt:checkout}
  pull_policy: never
  entrypoint: [python, -P, -m, byzopt.deploy.entry]
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-node: &node
  <<: *byzopt
  command: node coordinator --key /key/key.json --port 7402
  networks: [cluster]

services:
  coordinator:
    <<: *byzopt
    build:
      context: .
      args:
        BASE: ${BYZOPT_BASE:-python:3.11-slim}
    command: coordinator --key /key/key.json --wait-for-spares ${BYZOPT_ARGS:-}
    environment:
      # What its messages tell you to run when a node's container is down.
      BYZOPT_START_COMMAND: docker compose start SLOT
    # It is root only to issue the keys. Then it becomes the owner of this file, with no capabilities.
    user: root
    cap_add: [CHOWN, DAC_OVERRIDE, SETGID, SETUID]
    networks: [cluster, control]
    # For status and inject, on any free port of the host's loopback.
    ports: ["127.0.0.1::7399"]
    # `z` labels a path so that SELinux lets containers use it. Without SELinux it does nothing.
    volumes:
      - ./docker-compose.yml:/owner:ro,z
      - ./runs:/work/runs:z
      - key-coordinator:/key
      - key-node-0:/seats/node-0
      - key-node-1:/seats/node-1
      - key-node-2:/seats/node-2
      - key-node-3:/seats/node-3
      - key-node-4:/seats/node-4
      - key-node-5:/seats/node-5
      - key-node-6:/seats/node-6
      - key-node-7:/seats/node-7
      - key-spare-1:/seats/spare-1
      - key-spare-2:/seats/spare-2

  node-0:
    <<: *node
    volumes: ["key-node-0:/key:ro"]
  node-1:
    <<: *node
    volumes: ["key-node-1:/key:ro"]
  node-2:
    <<: *node
    volumes: ["key-node-2:/key:ro"]
  node-3:
    <<: *node
    volumes: ["key-node-3:/key:ro"]
  node-4:
    <<: *node
    volumes: ["key-node-4:/key:ro"]
  node-5:
    <<: *node
    volumes: ["key-node-5:/key:ro"]
  node-6:
    <<: *node
    volumes: ["key-node-6:/key:ro"]
  node-7:
    <<: *node
    volumes: ["key-node-7:/key:ro"]
  spare-1:
    <<: *node
    volumes: ["key-spare-1:/key:ro"]
  spare-2:
    <<: *node
    volumes: ["key-spare-2:/key:ro"]

networks:
  cluster: {internal: true}
  control: {}

volumes:
  key-coordinator: {}
  key-node-0: {}
  key-node-1: {}
  key-node-2: {}
  key-node-3: {}
  key-node-4: {}
  key-node-5: {}
  key-node-6: {}
  key-node-7: {}
  key-spare-1: {}
  key-spare-2: {}
