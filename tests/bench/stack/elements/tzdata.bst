kind: manual
depends: [base.bst]
sources:
- kind: tar
  url: upstream:tzdata.tar
  base-dir: ''
config:
  install-commands: ['zic -d %{install-root}%{datadir}/zoneinfo africa asia australasia europe northamerica']
