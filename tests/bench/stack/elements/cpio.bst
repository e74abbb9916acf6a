kind: autotools
depends: [base.bst]
sources:
- kind: tar
  url: upstream:cpio.tar
variables:
  conf-local: --disable-nls CFLAGS='-O2 -fcommon'
  make-args: SUBDIRS='gnu lib src'
