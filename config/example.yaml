# yaml-language-server: $schema=countersign.schema.json
#
# Copy this to countersign.yaml, keep what you need, and run `countersign check`.
# docs/configuration.md lists every key.

listen: 127.0.0.1:7780 # where callers connect
admin: 127.0.0.1:7781 # /healthz, /readyz and /metrics; false turns it off

# A secret value is a literal, { env: NAME } or { file: PATH }. Files are followed as they change.
credentials:
  tencent:
    id: { env: TENCENTCLOUD_SECRET_ID }
    secret: { env: TENCENTCLOUD_SECRET_KEY }
  volcengine:
    id: { env: VOLCENGINE_ACCESS_KEY }
    secret: { env: VOLCENGINE_SECRET_KEY }
  # laptop: { source: tencent-profile, profile: default }
  # role: { source: tencent-assume-role, using: tencent, role: 'qcs::cam::uin/100000000001:roleName/app' }

upstreams:
  # POST /iot/ with X-TC-Action: DescribeProducts
  iot:
    scheme: tencent-tc3
    url: https://iotcloud.tencentcloudapi.com
    version: 2021-04-08 # a default: the caller's own wins
    region: ap-guangzhou
    credentials: tencent

  # POST /tencent/cvm/ and /tencent/sms/
  tencent:
    scheme: tencent-tc3
    url: https://{service}.tencentcloudapi.com
    services: [cvm, sms] # or "*"
    credentials: tencent
    rateLimit: { perSecond: 20, per: action, maxWait: 2s } # queue a burst instead of being throttled
    retry: { throttled: 2 }

  # GET /volc/iam/?Action=ListUsers&Version=2018-01-01
  volc:
    scheme: volcengine
    url: https://open.volcengineapi.com
    services: [iam, ecs]
    region: cn-beijing
    credentials: volcengine

  # PUT /files/reports/2026.pdf, streamed
  files:
    scheme: tencent-cos
    url: https://examplebucket-1250000000.cos.ap-guangzhou.myqcloud.com
    credentials: tencent

# Once callers are listed, every request needs a token, and may run only what is allowed.
# callers:
#   billing:
#     token: { env: BILLING_TOKEN }
#     allow: { iot: ['Describe*'], tencent: ['sms:SendSms'], files: ['PUT /reports/*'] }
#     deny: { iot: [DescribeDeviceClientKey] }
