# One of three PostgreSQL servers under Patroni. On Debian it goes in /etc/patroni/config.yml.
# This is db1's: on the other two, change the lines marked "this host". See docs/scaling.md.
scope: tvss
name: db1  # this host

restapi:
  listen: db1.example.org:8008  # this host
  connect_address: db1.example.org:8008  # this host
  certfile: /etc/patroni/host.crt
  keyfile: /etc/patroni/host.key
  cafile: /etc/patroni/ca.crt
  verify_client: optional  # anyone may read its state, and only a host of the cluster may change it

ctl:
  certfile: /etc/patroni/host.crt
  keyfile: /etc/patroni/host.key
  cacert: /etc/patroni/ca.crt

etcd3:
  # Only its own member. Patroni would go on waiting for news from another host's after that had frozen.
  hosts: db1.example.org:2379  # this host
  use_proxies: true
  protocol: https
  cert: /etc/patroni/host.crt
  key: /etc/patroni/host.key
  cacert: /etc/patroni/ca.crt

# Read once, when the cluster is made. After that, use `patronictl edit-config`.
bootstrap:
  dcs:
    # The others wait this long for a leader that has died. Patroni allows no less.
    ttl: 20
    loop_wait: 4
    retry_timeout: 8
    # An RSU deletes a record once the backend has acknowledged it. So a commit waits until a standby has it
    # too, even while there is none, and only that standby may become the leader.
    synchronous_mode: true
    synchronous_mode_strict: true
    postgresql:
      use_pg_rewind: true  # so that a leader that died can come back as a standby
      parameters:
        max_connections: 200  # each copy of a server takes up to 16
        max_slot_wal_keep_size: 20GB  # or a standby that is down would fill the leader's disk
        password_encryption: scram-sha-256
  initdb:
    - encoding: UTF8
    - locale: C
    - data-checksums

postgresql:
  listen: db1.example.org:5432  # this host
  connect_address: db1.example.org:5432  # this host
  bin_dir: /usr/lib/postgresql/15/bin
  data_dir: /var/lib/postgresql/tvss
  pgpass: /var/lib/postgresql/tvss.pgpass
  authentication:
    superuser: {username: postgres, password: CHANGE-THE-SUPERUSER-PASSWORD}
    replication: {username: replicator, password: CHANGE-THE-REPLICATION-PASSWORD}
  parameters:
    unix_socket_directories: /var/run/postgresql
    ssl: "on"
    ssl_cert_file: /etc/patroni/host.crt
    ssl_key_file: /etc/patroni/host.key
  pg_hba:
    - local all postgres peer
    - hostssl all all all scram-sha-256
    - hostssl replication replicator all scram-sha-256
