kind: meson
depends: [base.bst]
sources:
- kind: tar
  url: upstream:fribidi.tar
variables:
  meson-local: -Ddocs=false
