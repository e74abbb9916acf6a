# An image is made from the packages' files, as they are staged. Nothing is sorted or renumbered, so it records the
# order, link counts, inode numbers and times that the sandbox shows.
variables:
  cwd: '%{prefix}'
