"""What the tests of pages and figures share."""

import json
import re

from tests.scenarios import scenario

HOSTILE = ["</script><img src=x onerror=alert(1)>", '<a href="//x.invalid">%{y}</a>', "$\\nosuch{$ & co"]


def hostile_scenario(**tables):
    names = [*HOSTILE, "a", "b", "c"]
    return scenario(
        topology={"kind": "arcs", "arcs": [[u, v] for u in names for v in names if u != v]},
        byzantine=[{"node": HOSTILE[0], "attack": "equivocate"}],
        fault=[{"kind": "loss", "rate": 0.5, "node": HOSTILE[1], "at": 3}],
        **tables,
    )


def data_of(page):
    return json.loads(re.search(r'id="data">(.*?)</script>', page.read_text("utf-8"))[1])
