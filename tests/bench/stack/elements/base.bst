kind: import
sources:
- kind: tar
  url: upstream:base.tar
  base-dir: ''
public:
  bst:
    integration-commands: [ldconfig]
