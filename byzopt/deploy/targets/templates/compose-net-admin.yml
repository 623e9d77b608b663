  # For `exec --user root`, to which no-new-privileges would deny it. The node itself has no capability.
  cap_add: [NET_ADMIN]
  security_opt: []
