kind: autotools
depends: [base.bst, attr.bst]
sources:
- kind: tar
  url: upstream:acl.tar
variables:
  conf-local: --disable-static --disable-nls
