# docker compose up                       the proxy with the sandbox, on 127.0.0.1:7780
# docker compose --profile replicas up    and a second replica on 127.0.0.1:7790, sharing limits through Redis
#
# curl http://127.0.0.1:7780/iot/ -H 'X-TC-Action: DescribeProducts' -d '{}'

x-countersign: &countersign
  build: .
  # For real calls, drop --sandbox and mount your own config and secrets instead:
  #   command: [serve]
  #   volumes:
  #     - ./countersign.yaml:/etc/countersign/countersign.yaml:ro
  #     - ./secrets:/run/secrets:ro      # readable by user 1000; secret: { file: /run/secrets/tencent-key }
  command: [serve, --sandbox]
  volumes:
    - ./config/compose.yaml:/etc/countersign/countersign.yaml:ro
  environment:
    COUNTERSIGN_LISTEN: 0.0.0.0:7780
    COUNTERSIGN_ADMIN: 0.0.0.0:7781
  read_only: true
  cap_drop: [ALL]
  security_opt: ['no-new-privileges:true']
  # Longer than drainTimeout.
  stop_grace_period: 30s

services:
  countersign:
    <<: *countersign
    ports: ['127.0.0.1:7780:7780', '127.0.0.1:7781:7781']

  replica:
    <<: *countersign
    profiles: [replicas]
    depends_on: [redis]
    ports: ['127.0.0.1:7790:7780', '127.0.0.1:7791:7781']

  redis:
    image: redis:7-alpine
    profiles: [replicas]
    command: [redis-server, --save, '', --appendonly, 'no']
    user: redis
    read_only: true
    cap_drop: [ALL]
