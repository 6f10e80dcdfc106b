# The format as first released. Every later release has to open this file unchanged: do not edit it.
listen: 0.0.0.0:7780
admin: false
allowAnonymous: false
allowedHosts: [gateway.internal]
allowedOrigins: [https://app.example.test]
maxBufferedBytes: 128MB
drainTimeout: 10s
redis: redis://127.0.0.1:1
credentials:
  key: { id: 0123, secret: { env: KEY }, token: t }
  tencentRole:
    {
      source: tencent-assume-role,
      role: r,
      using: key,
      duration: 1h,
      region: r,
      endpoint: 'http://127.0.0.1:1',
    }
  volcRole:
    { source: volcengine-assume-role, role: r, using: ecs, duration: 900, endpoint: 'http://127.0.0.1:1' }
  tke:
    {
      source: tencent-oidc,
      role: r,
      provider: p,
      region: r,
      tokenFile: first-release.yaml,
      endpoint: 'http://127.0.0.1:1',
    }
  vke: { source: volcengine-oidc, role: r, tokenFile: first-release.yaml, endpoint: 'http://127.0.0.1:1' }
  cvm: { source: tencent-instance-role, role: r, endpoint: 'http://127.0.0.1:1' }
  ecs: { source: volcengine-instance-role, endpoint: 'http://127.0.0.1:1' }
upstreams:
  tencent:
    scheme: tencent-tc3
    url: https://{service}.example.test
    services: [cvm, sms]
    credentials: tencentRole
    region: ap-guangzhou
    version: 2017-03-12
    signedHeaders: [x-tc-action]
    connectTo: 127.0.0.1:1
    listen: 127.0.0.1:7790
    headers: { X-TC-Language: en-US }
    proxy: http://127.0.0.1:2
    timeout: 30s
    maxBody: 1MB
    rateLimit: { perSecond: 20, burst: 10, per: action, maxWait: 2s }
    retry: { throttled: 2 }
    correctClock: false
  v1: { scheme: tencent-v1, url: 'https://a.example.test', credentials: tke, algorithm: HmacSHA1 }
  xg: { scheme: xg-v2, url: 'http://a.example.test', credentials: key, allowPlaintext: true, validTime: 60 }
  aes: { scheme: aes-openid, url: 'https://a.example.test', credentials: key }
  volc:
    {
      scheme: volcengine,
      url: 'https://a.example.test',
      credentials: volcRole,
      service: iam,
      placement: query,
      expires: 300,
    }
  device:
    {
      scheme: tencent-iot-device,
      url: 'https://a.example.test',
      credentials: key,
      algorithm: hmacsha1,
      decryptRegistration: true,
    }
  tpns: { scheme: tpns, url: 'https://a.example.test', credentials: key }
  cos: { scheme: tencent-cos, url: 'https://a.example.test', credentials: cvm, expires: 15m }
  tos: { scheme: volcengine-tos, url: 'https://a.example.test', credentials: vke, region: cn-beijing }
  basic: { scheme: basic, url: 'https://a.example.test', credentials: key }
  bearer: { scheme: bearer, url: 'https://a.example.test/api/v3', credentials: { secret: s } }
callers:
  billing:
    token: [one, { env: KEY }]
    allow: { tencent: ['sms:*'], '*': 'GET /*' }
    deny: { tencent: ['*:Delete*'] }
    enforce: false
    rateLimit: { perSecond: 0.5 }
