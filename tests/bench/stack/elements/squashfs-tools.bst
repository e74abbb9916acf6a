kind: make
depends: [base.bst, zlib.bst, xz.bst, lz4.bst]
sources:
- kind: tar
  url: upstream:squashfs-tools.tar
variables:
  command-subdir: squashfs-tools
  make-args: XZ_SUPPORT=1 LZ4_SUPPORT=1
  make-install: install -Dt %{install-root}%{bindir} mksquashfs unsquashfs
