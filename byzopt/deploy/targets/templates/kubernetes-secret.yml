apiVersion: v1
kind: Secret
metadata:
  name: @{name}-@{holder}
@{metadata}
stringData:
  @{file}: '@{text}'
