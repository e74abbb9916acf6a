kind: autotools
depends: [base.bst]
sources:
- kind: tar
  url: upstream:xz-utils.tar
variables:
  conf-local: --disable-static --disable-nls --disable-doc
