# trimtab on Docker Swarm, as a stack of its own beside yours. docs/swarm.md has the steps:
#
#   openssl rand -hex 32 | docker secret create trimtab-agents -
#   openssl rand -hex 32 | tee api-token | docker secret create trimtab-api -
#   TRIMTAB_STACK=shop docker stack deploy --compose-file stack.trimtab.yaml trimtab
#
# Your services keep their labels, and send their traces to http://trimtab:4317 or http://trimtab:4318 as on one host.
version: "3.8"

x-hardened: &hardened
  image: ${TRIMTAB_IMAGE:-trimtab:local} # every node has to be able to pull it, or have it
  read_only: true
  cap_drop: [ALL]

services:
  # The coordinator. It has no Docker socket.
  trimtab:
    <<: *hardened
    command: [coordinator]
    environment:
      TRIMTAB_STACK: ${TRIMTAB_STACK:?name the stack to manage}
      TRIMTAB_AGENTS: 0.0.0.0:4320
      TRIMTAB_SECRET_FILE: /run/secrets/trimtab-agents
      TRIMTAB_API_TOKEN_FILE: /run/secrets/trimtab-api
      TRIMTAB_MAX_MEMORY: 1GiB
    secrets: [trimtab-agents, trimtab-api]
    networks: [control, application]
    volumes:
      # What it has learnt. On another node it learns that again.
      - learnt:/var/lib/trimtab
    ports:
      # Swarm cannot publish on loopback alone, so the dashboard and the API ask for the token.
      - {target: 4319, published: "${TRIMTAB_PUBLISHED_PORT:-4319}", mode: host}
    deploy:
      replicas: 1
      endpoint_mode: dnsrr
      placement:
        constraints: ["node.role == manager"]

  agent:
    <<: *hardened
    command: [agent]
    # On SIGTERM it puts every limit on its node back.
    stop_grace_period: 1m
    environment:
      TRIMTAB_STACK: ${TRIMTAB_STACK:?name the stack to manage}
      TRIMTAB_COORDINATOR: trimtab:4320
      TRIMTAB_SECRET_FILE: /run/secrets/trimtab-agents
      TRIMTAB_CGROUP_ROOT: /host/cgroup
      # With "true", it shows what it would do and writes nothing.
      TRIMTAB_OBSERVE: ${TRIMTAB_OBSERVE:-}
      # With "guard", it caps only what causes a miss. The default, "trim", also trims each quota to what is needed.
      TRIMTAB_POLICY: ${TRIMTAB_POLICY:-}
    secrets: [trimtab-agents]
    networks: [control]
    volumes:
      # Whoever holds this socket is root on the node.
      - {type: bind, source: "${TRIMTAB_DOCKER_SOCKET:-/var/run/docker.sock}", target: /var/run/docker.sock}
      - /sys/fs/cgroup:/host/cgroup:ro
      # The node's journal of original limits, which has to outlive a crash.
      - journal:/var/lib/trimtab
    deploy:
      mode: global
      endpoint_mode: dnsrr

networks:
  # Only the agents and the coordinator are on it.
  control:
  application:
    external: true
    name: ${TRIMTAB_STACK}_${TRIMTAB_NETWORK:-default}

secrets:
  trimtab-agents: {external: true}
  trimtab-api: {external: true}

volumes:
  learnt:
  journal:
