# netcover with Apache Kafka, Prometheus and Grafana on one machine. Every port is on loopback.
#
#   export NETCOVER_TOKEN=$(openssl rand -hex 24)
#   docker compose -f deploy/compose.yaml up --build --detach

name: netcover

services:
  netcover:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    image: netcover:0.1.0
    environment:
      NETCOVER_TOKEN: ${NETCOVER_TOKEN:?set NETCOVER_TOKEN to a secret of your own}
      NETCOVER_KAFKA: kafka:19092
      NETCOVER_MODEL: ${NETCOVER_MODEL:-auto}
      NETCOVER_WINDOW: ${NETCOVER_WINDOW:-}
    ports:
      - 127.0.0.1:8642:8642
    volumes:
      - state:/var/lib/netcover
    read_only: true
    tmpfs:
      - /tmp
    cap_drop:
      - ALL
    security_opt:
      - no-new-privileges:true
    # It waits for the broker by itself, so no health check is needed here.
    depends_on:
      - kafka
    restart: unless-stopped

  kafka:
    image: apache/kafka:4.1.0
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      # Other containers use kafka:19092, and programs on this machine 127.0.0.1:9092.
      KAFKA_LISTENERS: CONTAINERS://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: CONTAINERS://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: CONTAINERS:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: CONTAINERS
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      # A reader that came before netcover would otherwise create its topics, uncompacted.
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    ports:
      - 127.0.0.1:9092:9092
    volumes:
      - kafka:/var/lib/kafka/data
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    environment:
      NETCOVER_TOKEN: ${NETCOVER_TOKEN:?set NETCOVER_TOKEN to a secret of your own}
    # Prometheus takes a token from a file, not from the environment.
    entrypoint:
      - sh
      - -c
      - >-
        printf %s "$$NETCOVER_TOKEN" > /tmp/netcover-token &&
        exec prometheus --config.file=/etc/netcover/prometheus.yaml --storage.tsdb.path=/prometheus
        --web.listen-address=:9090
    ports:
      - 127.0.0.1:9090:9090
    volumes:
      - ./prometheus:/etc/netcover:ro
      - prometheus:/prometheus
    tmpfs:
      - /tmp
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      # Anyone on this machine may look. To edit, sign in as admin with the token as the password.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_SECURITY_ADMIN_PASSWORD: ${NETCOVER_TOKEN:?set NETCOVER_TOKEN to a secret of your own}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/netcover/dashboards/netcover.json
    ports:
      - 127.0.0.1:3000:3000
    volumes:
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./grafana/dashboards:/etc/netcover/dashboards:ro
      - grafana:/var/lib/grafana
    depends_on:
      - prometheus
    restart: unless-stopped

volumes:
  state:
  kafka:
  prometheus:
  grafana:
