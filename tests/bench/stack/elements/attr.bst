kind: autotools
depends: [base.bst]
sources:
- kind: tar
  url: upstream:attr.tar
variables:
  conf-local: --disable-static --disable-nls
