kind: stack
depends:
- acl.bst
- bzip2.bst
- cjson.bst
- cpio.bst
- dosfstools.bst
- e2fsprogs.bst
- fribidi.bst
- libpng.bst
- squashfs-tools.bst
- tzdata.bst
