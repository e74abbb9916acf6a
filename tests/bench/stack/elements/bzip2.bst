kind: make
depends: [base.bst]
sources:
- kind: tar
  url: upstream:bzip2.tar
variables:
  make-install: make install PREFIX=%{install-root}%{prefix}
  make-args: libbz2.a bzip2 bzip2recover
