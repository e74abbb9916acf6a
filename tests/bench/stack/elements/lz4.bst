kind: meson
depends: [base.bst]
sources:
- kind: tar
  url: upstream:lz4.tar
variables:
  command-subdir: contrib/meson
