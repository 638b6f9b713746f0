# docker compose -f docker/compose.yaml up --build, then open http://127.0.0.1:8050

x-korsketch: &korsketch
  build: { context: .., dockerfile: docker/Dockerfile }
  volumes: ["./korsketch.toml:/etc/korsketch.toml:ro"]
  read_only: true
  init: true
  restart: on-failure # the worker stops until the traffic has created its topics
  depends_on: [kafka]

services:
  kafka:
    image: apache/kafka:4.1.1
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_LOG_RETENTION_HOURS: 1

  traffic:
    <<: *korsketch
    entrypoint: [python, -m, stream_app.demo, /etc/korsketch.toml]

  worker:
    <<: *korsketch
    command: [worker, /etc/korsketch.toml, --health-port, "8080"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8080/health', timeout=5)"]
      interval: 15s
      start_period: 60s

  dashboard:
    <<: *korsketch
    command: [dashboard, /etc/korsketch.toml, --host, 0.0.0.0, --port, "8050"]
    ports: ["127.0.0.1:8050:8050"]
