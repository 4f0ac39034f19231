# A server, and workers for one workflow. docs/how-to/install.md has the commands.
services:
  server:
    image: localhost/weft
    command:
      - server
      - --host=0.0.0.0
      - --port=8080
      - --db=/data/weft.db
      - --public-url=http://localhost:8080
      - --allow-host=server
      - --no-worker
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["data:/data", "work:/work"]
    restart: unless-stopped

  # Their token opens one workflow, and they do not see the database.
  worker:
    image: localhost/weft
    profiles: [workers]
    command: [worker, "${WORKFLOW:-1}", --persistent]
    environment:
      WEFT_URL: http://server:8080
      WEFT_TOKEN: ${WORKER_TOKEN:-}
    volumes: ["work:/work"]
    depends_on: [server]

volumes:
  data:
  work:
