"""Says what NetworkPolicies allow, as far as ours use their language. Pods are given by their labels."""


def allows(policies, source, destination, port, protocol="TCP"):
    """Whether a connection may be made. An end that is not a pod of this namespace is None."""
    return _admits(policies, "egress", source, destination, port, protocol) and _admits(
        policies, "ingress", destination, source, port, protocol
    )


def _admits(policies, direction, pod, peer, port, protocol):
    specs = [policy["spec"] for policy in policies]
    binding = [spec for spec in specs if _selects(spec, pod) and direction.title() in spec["policyTypes"]]
    for rule in (rule for spec in binding for rule in spec.get(direction, [])):
        peers = rule.get("to" if direction == "egress" else "from")
        ports = rule.get("ports")
        if peers and not any(_selects(entry, peer) for entry in peers):
            continue
        if not ports or any(_covers(entry, port, protocol) for entry in ports):
            return True
    return not binding


def _selects(entry, labels):
    return labels is not None and entry["podSelector"]["matchLabels"].items() <= labels.items()


def _covers(entry, port, protocol):
    return entry["protocol"] == protocol and entry["port"] <= port <= entry.get("endPort", entry["port"])
