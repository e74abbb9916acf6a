kind: cmake
depends: [base.bst, zlib.bst]
sources:
- kind: tar
  url: upstream:libpng1.6.tar
variables:
  cmake-local: -DPNG_STATIC=OFF -DPNG_TESTS=OFF
