  @{slot}:@{comment}
    <<: *node
    volumes: ["key-@{slot}:@{key_folder}:ro"]
