kind: script
build-depends: [packages.bst]
(@): elements/images/common.yml
config:
  commands:
  - mksquashfs . %{install-root}/root.squashfs -comp lz4 -quiet -no-progress
