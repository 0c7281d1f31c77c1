# A bucket at /mnt/bucket in an unprivileged app, on Kubernetes 1.29 or later. See docs/containers.md.
apiVersion: v1
kind: Pod
metadata:
  name: app-with-bucket
spec:
  # The app's own shutdown comes out of this too, before --drain-timeout begins.
  terminationGracePeriodSeconds: 90

  initContainers:
    - name: bucket
      # Build deploy/Dockerfile, and push it to a registry of yours.
      image: registry.example.com/bucketmount:0.1.0
      # This makes it a native sidecar, which starts before the app and stops after it.
      restartPolicy: Always
      args:
        - s3://my-bucket
        - /mnt/bucket
        - --uid=1000
        - --gid=1000
        # Files that the app keeps open, such as logs, reach the bucket too.
        - --flush-every=30s
        - --drain-timeout=50s
        - --listen=0.0.0.0:9464
      envFrom:
        # Not needed where the pod's service account has a cloud identity.
        - secretRef: { name: bucket-credentials, optional: true }
      ports:
        - { name: metrics, containerPort: 9464 }
      startupProbe:
        httpGet: { path: /healthz, port: metrics }
        periodSeconds: 1
        timeoutSeconds: 5
        failureThreshold: 60
      livenessProbe:
        httpGet: { path: /healthz, port: metrics }
        periodSeconds: 10
        timeoutSeconds: 5
        failureThreshold: 6
      resources:
        requests: { cpu: 100m, memory: 1Gi }
        limits: { memory: 1Gi }
      securityContext:
        # Kubernetes allows Bidirectional propagation to privileged containers only.
        privileged: true
      volumeMounts:
        - { name: shared, mountPath: /mnt, mountPropagation: Bidirectional }
        - { name: journal, mountPath: /var/lib/bucketmount }

  containers:
    - name: app
      image: busybox
      command: [sh, -c, 'trap exit TERM; ls -l /mnt/bucket; sleep infinity & wait']
      securityContext:
        runAsUser: 1000
        runAsGroup: 1000
        allowPrivilegeEscalation: false
        capabilities: { drop: [ALL] }
      volumeMounts:
        - { name: shared, mountPath: /mnt, mountPropagation: HostToContainer }

  volumes:
    - name: shared
      emptyDir: {}
    # This outlives a restart of the sidecar, but not the pod. With --write-back, use a persistent volume.
    - name: journal
      emptyDir: {}
