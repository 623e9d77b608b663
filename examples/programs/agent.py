"""An agent in plain Python: a trimmed mean in each coordinate, then a step against the gradient."""

import json
import sys

for line in sys.stdin:
    message = json.loads(line)
    x = message["x"]
    if message["type"] == "start":
        beta = message["beta"]
    else:
        # Its own state stands in for a value that did not come.
        rows = [x if value is None else value["x"] for value in message["heard"].values()]
        for i, own in enumerate(x):
            column = sorted(row[i] for row in rows)
            kept = column[beta : len(column) - beta]
            x[i] = (own + sum(kept)) / (1 + len(kept)) - message["step"] * message["gradient"][i]
    print(json.dumps({"x": x}), flush=True)
