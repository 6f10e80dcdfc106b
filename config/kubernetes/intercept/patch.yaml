apiVersion: batch/v1
kind: Job
metadata:
  name: list-products
spec:
  template:
    spec:
      initContainers:
        - name: countersign
          volumeMounts:
            - { name: authority, mountPath: /run/secrets/authority, readOnly: true }
      containers:
        # The application's image is as it was. It gets variables and a file of certificates, and no key.
        - name: app
          args: [-sS, 'https://iotcloud.tencentcloudapi.com/?Action=DescribeProducts&Offset=0&Limit=10']
          env:
            - { name: https_proxy, value: 'http://127.0.0.1:7780' }
            - { name: http_proxy, value: 'http://127.0.0.1:7780' }
            - { name: no_proxy, value: 'localhost,127.0.0.1,.svc,.cluster.local' }
            - { name: SSL_CERT_FILE, value: /etc/countersign-trust/bundle.pem }
            - { name: CURL_CA_BUNDLE, value: /etc/countersign-trust/bundle.pem }
            - { name: REQUESTS_CA_BUNDLE, value: /etc/countersign-trust/bundle.pem }
            - { name: NODE_EXTRA_CA_CERTS, value: /etc/countersign-trust/bundle.pem }
            - { name: NODE_USE_ENV_PROXY, value: '1' }
            - { name: TENCENTCLOUD_SECRET_ID, value: dummy }
            - { name: TENCENTCLOUD_SECRET_KEY, value: dummy }
          volumeMounts:
            - { name: trust, mountPath: /etc/countersign-trust, readOnly: true }
      volumes:
        - name: authority
          secret: { secretName: countersign-authority, defaultMode: 288 } # 0440
        - name: trust
          configMap: { name: countersign-trust }
