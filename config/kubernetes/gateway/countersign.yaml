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
      id: { file: /run/secrets/countersign/tencent-id }
      secret: { file: /run/secrets/countersign/tencent-secret }
    rateLimit: { perSecond: 20, per: action, maxWait: 2s }

callers:
  billing:
    token: { file: /run/secrets/countersign/billing-token }
    allow: { tencent: ['sms:SendSms', 'iotcloud:Describe*'] }
    deny: { tencent: ['iotcloud:DescribeDeviceClientKey'] }
    rateLimit: { perSecond: 50 }
