# Edit fadewatch.toml beside this file, then: docker compose up --detach --build
services:
  fadewatch:
    build:
      context: ../..
      dockerfile: deploy/container/Dockerfile
    restart: unless-stopped
    stop_grace_period: 45s            # it saves the last cycle first
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    tmpfs: [/tmp]
    volumes:
      - ./fadewatch.toml:/etc/fadewatch/fadewatch.toml:ro
      # - ./mqtt-password:/etc/fadewatch/mqtt-password:ro   # readable by user 990
      - history:/var/lib/fadewatch

volumes:
  history:
