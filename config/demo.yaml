# What `countersign demo` runs: one upstream for each scheme. The keys are made up, and the
# demo sends every request to the sandbox. To write a config of your own, start from example.yaml.

credentials:
  demo: { id: demo-key-id, secret: demo-secret-not-a-real-key }

upstreams:
  iot:
    scheme: tencent-tc3
    url: https://iotcloud.tencentcloudapi.com
    version: 2021-04-08
    region: ap-guangzhou
    credentials: demo
  cvm:
    scheme: tencent-v1
    url: https://cvm.tencentcloudapi.com
    version: 2017-03-12
    region: ap-guangzhou
    credentials: demo
  push:
    scheme: xg-v2
    url: https://openapi.xg.qq.com
    credentials: { id: 2100000000, secret: demo-secret-not-a-real-key }
  washers:
    scheme: aes-openid
    url: https://open.example.com
    credentials: demo
  iam:
    scheme: volcengine
    url: https://open.volcengineapi.com
    service: iam
    version: 2018-01-01
    credentials: demo
  device:
    scheme: tencent-iot-device
    url: https://ap-guangzhou.gateway.tencentdevices.com
    decryptRegistration: true
    credentials: demo
  tpns:
    scheme: tpns
    url: https://api.tpns.tencent.com
    credentials: { id: 1500000000, secret: demo-secret-not-a-real-key }
  cos:
    scheme: tencent-cos
    url: https://examplebucket-1250000000.cos.ap-guangzhou.myqcloud.com
    presign: 1h
    credentials: demo
  tos:
    scheme: volcengine-tos
    url: https://examplebucket.tos-cn-beijing.volces.com
    region: cn-beijing
    presign: 1h
    credentials: demo
  xg3:
    scheme: basic
    url: https://openapi.xg.qq.com
    credentials: demo
  ark:
    scheme: bearer
    url: https://ark.cn-beijing.volces.com/api/v3
    credentials: demo
  asr:
    scheme: tencent-speech
    url: https://asr.cloud.tencent.com
    presign: 5m
    credentials: demo
  im:
    scheme: tencent-im
    url: https://console.tim.qq.com
    identifier: administrator
    presign: 24h
    credentials: { id: 1400000000, secret: demo-secret-not-a-real-key }
  speech:
    scheme: api-key
    url: https://openspeech.bytedance.com
    inject: { headers: { X-Api-Key: '{secret}' } }
    credentials: demo
