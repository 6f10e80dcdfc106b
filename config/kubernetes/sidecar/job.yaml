apiVersion: batch/v1
kind: Job
metadata:
  name: list-products
spec:
  # A Job that starts again repeats its calls.
  backoffLimit: 0
  template:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      initContainers:
        - name: countersign
          image: countersign
          # This makes it a sidecar: started before the application, stopped after it, and never holding a Job open.
          restartPolicy: Always
          ports:
            - { name: admin, containerPort: 7781 }
          # The application starts only once this passes, and so never before the first key.
          startupProbe:
            httpGet: { path: /readyz, port: 7781 }
            periodSeconds: 1
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /healthz, port: 7781 }
            timeoutSeconds: 5
          resources:
            requests: { cpu: 50m, memory: 128Mi }
            limits: { memory: 256Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          # Whole folders: a subPath mount is never updated.
          volumeMounts:
            - { name: config, mountPath: /etc/countersign, readOnly: true }
            - { name: tencent-key, mountPath: /run/secrets/tencent, readOnly: true }
      containers:
        # Your application. It mounts no key.
        - name: app
          image: curlimages/curl:8.10.1
          args: [-sS, 'http://127.0.0.1:7780/iot/?Action=DescribeProducts&Offset=0&Limit=10']
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
      volumes:
        - name: config
          configMap: { name: countersign-sidecar }
        - name: tencent-key
          secret: { secretName: tencent-key, defaultMode: 288 } # 0440
