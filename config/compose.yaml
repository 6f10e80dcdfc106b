# What docker-compose.yml runs against the sandbox. The key is made up.

# Inside a container Countersign listens on every interface, and Compose publishes that on loopback
# alone. With allowedHosts, a web page that points its own name at 127.0.0.1 is still refused.
allowAnonymous: true
allowedHosts: [countersign, replica]

# Only the "replicas" profile starts Redis. Without it there is one warning, and the limit is kept locally.
redis: redis://redis:6379

upstreams:
  iot:
    scheme: tencent-tc3
    url: https://iotcloud.tencentcloudapi.com
    version: 2021-04-08
    region: ap-guangzhou
    credentials: { id: demo-key-id, secret: demo-secret-not-a-real-key }
    rateLimit: { perSecond: 20, per: action, maxWait: 2s }
