kind: autotools
depends: [base.bst]
sources:
- kind: tar
  url: upstream:dosfstools.tar
variables:
  conf-local: --without-iconv
