listen: 127.0.0.1:7780 # this pod's containers alone
admin: 0.0.0.0:7781 # the kubelet probes the pod's address
maxBufferedBytes: 32MB

intercept:
  cert: /run/secrets/authority/ca.pem
  key: /run/secrets/authority/ca-key.pem
  # passThrough: ['*.github.com']

upstreams:
  iot:
    scheme: tencent-tc3
    url: https://iotcloud.tencentcloudapi.com
    version: 2021-04-08
    region: ap-guangzhou
    credentials:
      id: { file: /run/secrets/tencent/id }
      secret: { file: /run/secrets/tencent/secret }
