# A bucket at /mnt/bucket in an unprivileged app. See docs/containers.md.
#
#   SOURCE=s3://my-bucket docker compose -f deploy/compose.yaml up
services:
  bucket:
    image: bucketmount
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command:
      - ${SOURCE:?name a bucket, such as s3://my-bucket}
      - /mnt/bucket
      - --uid=1000
      - --gid=1000
      # Files that the app keeps open, such as logs, reach the bucket too.
      - --flush-every=30s
      - --drain-timeout=50s
    # Longer than --drain-timeout, so that the daemon ends by itself and can name what is unsent.
    stop_grace_period: 60s
    restart: on-failure
    environment:
      - AWS_ACCESS_KEY_ID
      - AWS_SECRET_ACCESS_KEY
      - AWS_SESSION_TOKEN
      - AWS_REGION
    devices:
      - /dev/fuse
    cap_add:
      - SYS_ADMIN
    security_opt:
      - apparmor=unconfined
    mem_limit: 1g
    volumes:
      - journal:/var/lib/bucketmount
      # Mounts propagate through a directory of the host, and not through a named volume.
      - type: bind
        source: ${SHARED:-./shared}
        target: /mnt
        bind: { propagation: rshared, create_host_path: true }

  app:
    image: busybox
    command: [sh, -c, 'ls -l /mnt/bucket && exec sleep infinity']
    init: true
    user: '1000:1000'
    cap_drop:
      - ALL
    # It starts once the mount answers, and is stopped first.
    depends_on:
      bucket: { condition: service_healthy }
    volumes:
      - type: bind
        source: ${SHARED:-./shared}
        target: /mnt
        bind: { propagation: rslave, create_host_path: true }

volumes:
  journal:
