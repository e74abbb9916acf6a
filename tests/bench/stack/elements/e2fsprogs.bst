kind: autotools
depends: [base.bst]
sources:
- kind: tar
  url: upstream:e2fsprogs.tar
variables:
  conf-local: >-
    --disable-nls --disable-debugfs --disable-imager --disable-resizer --disable-defrag --disable-fuse2fs
    --without-udev-rules-dir --without-crond-dir --without-systemd-unit-dir CFLAGS=-O1
