kind: autotools
depends: [base.bst]
sources:
- kind: tar
  url: upstream:cpio.tar
variables:
  conf-local: --disable-nls CFLAGS='-O2 -fcommon'
  # Debian's tarball lacks the manual.
  make: make -C gnu && make -C lib && make -C src
  make-install: make -C src install DESTDIR=%{install-root}
