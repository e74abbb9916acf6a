kind: script
build-depends: [packages.bst]
(@): elements/images/common.yml
config:
  commands:
  - tar -cf %{install-root}/root.tar .
  - zip -qrX %{install-root}/root.zip bin include
  - mkfs.fat -C --invariant %{install-root}/boot.vfat 4096
  - find . -printf '%p %i %n %s %b %C@\n' > %{install-root}/listing
  - |
    fakeroot sh -ec '
      chown 7:8 bin/xz && chmod 4755 bin/xz && rm bin/lzmadec && cp bin/cpio bin/other
      tar --mtime=@$SOURCE_DATE_EPOCH -cf %{install-root}/owned.tar bin'
