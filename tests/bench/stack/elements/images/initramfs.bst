kind: script
build-depends: [packages.bst]
(@): elements/images/common.yml
config:
  commands:
  - find . | cpio --quiet -o -H newc --ignore-devno | gzip -n -1 > %{install-root}/initramfs.gz
