kind: manual
depends: [base.bst]
sources:
- kind: tar
  url: upstream:zlib.tar
config:
  configure-commands: ['./configure --prefix=%{prefix}']
  build-commands: ['make -j%{max-jobs}']
  install-commands: ['make install DESTDIR=%{install-root}']
