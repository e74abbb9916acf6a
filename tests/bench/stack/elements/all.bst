kind: stack
depends: [images/archives.bst, images/ext4.bst, images/initramfs.bst, images/squashfs.bst]
