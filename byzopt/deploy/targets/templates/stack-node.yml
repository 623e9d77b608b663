  @{slot}:@{comment}
    <<: *node
    secrets: [{source: @{slot}, target: key, uid: "@{user}", gid: "@{user}", mode: 0400}]
    deploy:
      <<: *deploy
      replicas: @{replicas}
      placement: {constraints: ["${@{variable}:-node.platform.os==linux}"]}
