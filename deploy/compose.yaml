# The whole platform on one host. Fill in .env (see .env.example), then: docker compose up --build --detach
# Only the Prefect UI and S3 are published, on loopback. Dask runs any code that it is sent, so it never is.
name: setback

x-setback: &setback
  image: setback
  pull_policy: never
  init: true
  restart: unless-stopped

x-s3-keys: &s3-keys
  AWS_ACCESS_KEY_ID: ${S3_ACCESS_KEY:?set it in .env}
  AWS_SECRET_ACCESS_KEY: ${S3_SECRET_KEY:?set it in .env}

x-s3-client: &s3-client
  <<: *s3-keys
  AWS_ENDPOINT_URL: http://s3:8333
  AWS_DEFAULT_REGION: us-east-1
  AWS_EC2_METADATA_DISABLED: "true"

x-prefect-client: &prefect-client
  PREFECT_API_URL: http://prefect:4200/api
  PREFECT_API_AUTH_STRING: ${PREFECT_AUTH:?set it in .env}

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_DB: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes: [postgres:/var/lib/postgresql/data]
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=prefect]
      interval: 5s
      retries: 24

  prefect:
    <<: *setback
    build: { context: .., dockerfile: deploy/Dockerfile }
    pull_policy: build
    # Prefect's server, behind a check that refuses web pages from other origins.
    command: [python, -m, flows.server_process, "4200", --service-host, 0.0.0.0]
    environment:
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${POSTGRES_PASSWORD:?set it in .env}@postgres/prefect
      PREFECT_SERVER_API_AUTH_STRING: ${PREFECT_AUTH:?set it in .env}
      PREFECT_SERVER_UI_API_URL: /api
      PREFECT_SERVER_CORS_ALLOWED_ORIGINS: ${UI_ORIGIN:-http://127.0.0.1:4200}
    ports: ["127.0.0.1:4200:4200"]
    depends_on:
      postgres: { condition: service_healthy }
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 5s
      retries: 36

  s3:
    image: &seaweedfs chrislusf/seaweedfs:4.48
    restart: unless-stopped
    # The filer and the volume server take no keys, so only the S3 port leaves the container.
    command:
      - server
      - -dir=/data
      - -ip=127.0.0.1
      - -ip.bind=127.0.0.1
      - -master.telemetry=false
      - -master.volumeSizeLimitMB=1024
      - -volume.max=0
      - -s3
      - -s3.ip.bind=0.0.0.0
      - -s3.port.iceberg=0
      - -s3.port.lance=0
    environment: *s3-keys
    ports: ["127.0.0.1:8333:8333"]
    volumes: [s3:/data]

  # SeaweedFS acknowledges a write from the page cache unless a rule tells it to fsync. This stores the rule
  # and exits. It shares the network of s3, as the filer listens only there. It is safe to repeat.
  s3-fsync:
    image: *seaweedfs
    restart: "no"
    network_mode: service:s3
    entrypoint: [sh, -c]
    command:
      - |
        for _ in $$(seq 60); do
          echo "fs.configure -locationPrefix=/buckets/ -fsync -apply" |
            weed shell -master=127.0.0.1:9333 -filer=127.0.0.1:8888 && exit
          sleep 2
        done
        exit 1
    depends_on:
      s3: { condition: service_started }

  # Makes the bucket, the work pool, the deployments and the alerts, and exits. It is safe to repeat.
  register:
    <<: *setback
    restart: "no"
    command:
      - sh
      - -ec
      - |
        python -c "from tasks.store.s3 import s3_filesystem; s3_filesystem().makedirs('setback', exist_ok=True)"
        prefect work-pool create setback --type process --overwrite
        prefect --no-prompt deploy --all --prefect-file /opt/setback/prefect.yaml
        python -m flows.automations ${MISSED_AFTER_HOURS:-}
    environment:
      <<: [*s3-client, *prefect-client]
      SETBACK_TIMEZONE: ${SETBACK_TIMEZONE:?set it in .env}
      SETBACK_SCHEDULE__CRON: ${SETBACK_SCHEDULE__CRON:?set it in .env}
    depends_on:
      prefect: { condition: service_healthy }
      s3-fsync: { condition: service_completed_successfully }

  worker:
    <<: *setback
    command: [prefect, worker, start, --pool, setback, --limit, "2"]
    environment:
      <<: [*s3-client, *prefect-client]
      SETBACK_CONFIG: /fleet/setback.toml
      SETBACK_STORE: s3://setback/store
      SETBACK_DASK__ADDRESS: tcp://dask-scheduler:8786
      MOSEKLM_LICENSE_FILE: /fleet/mosek.lic
    volumes: ["${FLEET_FOLDER:?set it in .env}:/fleet:ro"]
    depends_on:
      register: { condition: service_completed_successfully }
      dask-worker: { condition: service_started }

  # Marks a run as crashed when it was killed together with the worker.
  lost-runs:
    <<: *setback
    command: [python, -m, flows.lost_runs]
    environment: *prefect-client
    depends_on:
      prefect: { condition: service_healthy }

  dask-scheduler:
    <<: *setback
    command: [dask, scheduler, --no-dashboard]
    depends_on:
      prefect: { condition: service_started } # it builds the image

  dask-worker:
    <<: *setback
    command: [dask, worker, "tcp://dask-scheduler:8786", --nthreads, "1", --memory-limit, 2GiB, --no-dashboard]
    environment: *s3-client
    deploy: { replicas: 2 }
    depends_on:
      dask-scheduler: { condition: service_started }

volumes:
  postgres:
  s3:
