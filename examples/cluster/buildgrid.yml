# BuildGrid's configuration. `serve` fills in the words between @ signs.
server:
- !channel
  address: 127.0.0.1:@PORT@
  insecure-mode: true
authorization:
  method: none
monitoring:
  enabled: false
thread-pool-size: 100

connections:
- !sql-connection &database
  connection-string: "@DATABASE@"

storages:
- !disk-storage &storage
  path: "@FOLDER@/blobs"

caches:
- !lru-action-cache &action-cache
  storage: *storage
  max-cached-refs: 10000

schedulers:
- !sql-scheduler &scheduler
  sql: *database
  storage: *storage
  action-cache: *action-cache
  # BuildGrid refuses an action with a platform property that is not listed here.
  property-set: !dynamic-property-set
    match-property-keys: [OSFamily, ISA]
    wildcard-property-keys: [unixUID, unixGID, remoteApisSocketPath, chrootRootDigest]
  assigners:
  - !priority-age-assigner
    count: 1
    interval: 0.1

instances:
- name: ""
  services:
  - !action-cache {cache: *action-cache}
  - !bytestream {storage: *storage}
  - !cas {storage: *storage}
  - !execution {scheduler: *scheduler}
