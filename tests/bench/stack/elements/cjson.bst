kind: cmake
depends: [base.bst]
sources:
- kind: tar
  url: upstream:cjson.tar
variables:
  cmake-local: -DENABLE_CJSON_TEST=OFF
