# Scripted answers for an IoT Hub upstream named iot. The first stub that matches answers:
#   countersign demo --stubs config/iot-hub.stubs.yaml
#   countersign run --stubs config/iot-hub.stubs.yaml -- npm test

- upstream: iot
  operation: DescribeProducts
  reply:
    TotalCount: 1
    Products:
      - ProductId: ABCDE12345
        ProductName: lamps
        ProductMetadata: { CreationDate: 1767225600000 }
        ProductProperties: { EncryptionType: '2', Region: gz, ProductType: 0, Format: json }

- upstream: iot
  operation: DescribeDevices
  when: { ProductId: ABCDE12345 }
  reply:
    TotalCount: 2
    Devices:
      - { DeviceName: lamp-1, Online: 1, LoginTime: 1767225600, Version: 1.0.2, EnableState: 1, Tags: [] }
      - { DeviceName: lamp-2, Online: 0, LoginTime: 1767139200, Version: 1.0.1, EnableState: 1, Tags: [] }

- upstream: iot
  operation: DescribeDevices
  error: ResourceNotFound.ProductNotExist

- upstream: iot
  operation: '*DeviceShadow'
  when: { DeviceName: lamp-1 }
  reply:
    # IoT Hub gives a shadow as a string of JSON.
    Data: '{"state":{"reported":{"on":true,"brightness":80}},"version":7,"timestamp":1767225600}'

- upstream: iot
  operation: PublishMessage
  when: { DeviceName: lamp-1 }
  reply: {}

- upstream: iot
  operation: PublishMessage
  when: { DeviceName: lamp-2 }
  error: FailedOperation.DeviceOffline

- upstream: iot
  operation: PublishMessage
  error: ResourceNotFound.DeviceNotExist
