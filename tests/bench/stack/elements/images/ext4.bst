kind: script
build-depends: [packages.bst]
(@): elements/images/common.yml
config:
  commands:
  - |
    export E2FSPROGS_FAKE_TIME=$SOURCE_DATE_EPOCH
    uuid=7f0c1a52-0000-4000-8000-000000000001
    mke2fs -q -t ext4 -U $uuid -E hash_seed=$uuid -d lib %{install-root}/root.ext4 48M
