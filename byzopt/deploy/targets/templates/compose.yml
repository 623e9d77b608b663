# A coordinator, and a container for each @{each}. Written by `byzopt compose`.
#
#   docker compose up                           run it, into a new folder under ./runs
#   BYZOPT_ARGS="--pace 2" docker compose up    slowly enough to inject faults
#   docker compose exec coordinator byzopt status runs/latest
#   docker compose down --volumes               remove the containers and their keys
#
# Where Compose is a program of its own, write docker-compose.

x-byzopt: &byzopt
  image: ${BYZOPT_IMAGE:-@{image}}
  pull_policy: never
  entrypoint: [python, -P, -m, byzopt.deploy.entry]
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-node: &node
  <<: *byzopt
  command: node coordinator --key @{key} --port @{data_port}
  networks: [cluster]
@{net_admin}
services:
  coordinator:
    <<: *byzopt
    build:
      context: @{context}
      args:
        BASE: ${BYZOPT_BASE:-@{base}}
    command: coordinator @{scenario}--key @{key} --wait-for-spares ${BYZOPT_ARGS:-}
    environment:
      # What its messages tell you to run when a node's container is down.
      @{start_command}: docker compose start SLOT
    # It is root only to issue the keys. Then it becomes the owner of this file, with no capabilities.
    user: root
    cap_add: [CHOWN, DAC_OVERRIDE, SETGID, SETUID]
    networks: [cluster, control]
    # For status and inject, on any free port of the host's loopback.
    ports: ["127.0.0.1::@{control_port}"]
    # `z` labels a path so that SELinux lets containers use it. Without SELinux it does nothing.
    volumes:
      - ./docker-compose.yml:@{owner}:ro,z
      - ./runs:@{runs}:z
@{volumes}
@{services}
networks:
  cluster: {internal: true}
  control: {}

volumes:
@{declared}
