# The same gateway with no stored vendor key: it trades its service account's token for a role's.
# The cluster has to be an OIDC provider in CAM, and the role has to trust it.
listen: 0.0.0.0:7780
admin: 0.0.0.0:7781
maxBufferedBytes: 128MB
redis: redis://countersign-redis:6379

upstreams:
  tencent:
    scheme: tencent-tc3
    url: https://{service}.tencentcloudapi.com
    services: [iotcloud, sms]
    region: ap-guangzhou
    credentials:
      source: tencent-oidc
      # Where TKE injects its TKE_* variables, these four can be left out.
      role: qcs::cam::uin/100000000001:roleName/countersign
      provider: cls-example
      region: ap-guangzhou
      tokenFile: /run/secrets/oidc/token
    rateLimit: { perSecond: 20, per: action, maxWait: 2s }

callers:
  billing:
    token: { file: /run/secrets/countersign/billing-token }
    allow: { tencent: ['sms:SendSms'] }
