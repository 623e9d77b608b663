"""The public surface of whichever byzopt is imported, as a flat table of facts."""

import dataclasses
import inspect
import json
import tomllib
import urllib.error
import urllib.request

import click
import networkx as nx
from click.testing import CliRunner

import byzopt
from byzopt.cli.main import main

SMALL = {
    "ticks": 3,
    "topology": {"kind": "complete", "n": 6},
    "objective": {"kind": "box", "lower": -1, "upper": 1},
    "byzantine": [{"node": "5"}],
}
PAGE_COMMANDS = [
    {"do": "lie", "node": "1", "attack": "silent"},
    {"do": "recover", "node": "1"},
    {"do": "crash", "node": "2"},
    {"do": "cut", "arc": ["0", "3"]},
    {"do": "heal", "arc": ["0", "3"]},
    {"do": "step"},
    {"do": "pause"},
    {"do": "continue"},
]


def signature(name, function):
    """Where each argument may be given, and its default."""
    facts = {name: "callable"}
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        key = f"{name}({argument.name})"
        if argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            facts[f"{name}({argument.kind.name})"] = True
            continue
        if argument.kind is not argument.KEYWORD_ONLY:
            facts[f"{key} place"] = place
        if argument.kind is not argument.POSITIONAL_ONLY:
            facts[f"{key} by name"] = True
        if argument.default is argument.empty:
            facts[f"{key} required"] = True
        elif type(argument.default) is object:
            facts[f"{key} default"] = "a marker"
        else:
            # A path, such as the demo's, is known by its last part.
            facts[f"{key} default"] = repr(getattr(argument.default, "name", argument.default))
    return facts


def members(name, thing):
    """The public attributes and methods of a class or a result, and of the records inside a result."""
    cls = thing if isinstance(thing, type) else type(thing)
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    facts = {}
    for member in {*dir(thing), *fields}:
        if member.startswith("_"):
            continue
        method = inspect.getattr_static(cls, member, None)
        if inspect.isfunction(method):
            facts |= signature(f"{name}.{member}", method)
        else:
            facts[f"{name}.{member}"] = "attribute"
        value = getattr(thing, member, None) if member in fields and thing is not cls else None
        value = value[0] if isinstance(value, list | tuple) and value else value
        if dataclasses.is_dataclass(value):
            facts |= members(f"{name}.{member}", value)
    return facts


def names():
    facts = {}
    for name in byzopt.__all__:
        thing = getattr(byzopt, name)
        facts[f"byzopt.{name}"] = "exported"
        if inspect.isfunction(thing):
            facts |= signature(name, thing)
        elif inspect.isclass(thing) and issubclass(thing, Exception):
            facts |= {f"{name} is a {base.__name__}": True for base in thing.__mro__}
            facts[f"{name}.exit_code"] = thing.exit_code
        elif inspect.isclass(thing):
            facts |= members(name, thing)
    return facts


def commands(command=main, name="byzopt"):
    context = click.Context(command)
    facts = {name: "command"}
    arguments = [parameter for parameter in command.params if isinstance(parameter, click.Argument)]
    for parameter in command.get_params(context):
        is_argument = parameter in arguments
        spellings = parameter.opts + parameter.secondary_opts
        for spelling in [f"argument-{arguments.index(parameter)}"] if is_argument else spellings:
            key, info = f"{name} {spelling}", parameter.to_info_dict()
            default = getattr(info["default"], "name", info["default"])
            facts[key] = "flag" if info.get("is_flag") else "value"
            facts[f"{key} default"] = "computed" if callable(default) else repr(default)
            if parameter.required:
                facts[f"{key} required"] = True
            if parameter.multiple or parameter.nargs == -1:
                facts[f"{key} repeats"] = True
            facts |= {f"{key} takes {choice}": True for choice in info["type"].get("choices", ())}
    if isinstance(command, click.Group):
        for child in command.list_commands(context):
            facts |= commands(command.get_command(context, child), f"{name} {child}")
    return facts


def printed(*words):
    """What a command prints with --json."""
    return json.loads(CliRunner().invoke(main, [*map(str, words), "--json"], catch_exceptions=False).stdout)


def kinds():
    facts = {}
    for family, listed in printed("list").items():
        for kind in listed:
            name = f"{family} {kind['kind']}"
            facts[name] = "kind"
            for parameter in kind["parameters"]:
                key = f"{name}: {parameter['name']}"
                facts[key] = "parameter"
                if parameter["default"] == "required":
                    facts[f"{key} required"] = True
                else:
                    facts[f"{key} default"] = parameter["default"]
                facts |= {f"{key} takes {choice}": True for choice in parameter["type"].split('"')[1::2]}
    return facts


def keys(name, table):
    return {f"{name}[{key}]": "key" for key in table}


def results(folder):
    """The results' attributes, the keys that commands print, and the defaults that a run stores."""
    run = byzopt.run(SMALL, "inline", folder / "run")
    facts = members("run()", run) | keys("run().summary()", run.summary())
    facts |= keys("run().to_frame()", run.to_frame().columns)
    facts |= members("replay()", byzopt.replay(run.folder)) | members("verify()", byzopt.verify(run.folder))
    facts |= members("check()", byzopt.check(SMALL))
    facts |= members("resilience()", byzopt.resilience(nx.cycle_graph(5), 2, 2))
    facts |= members("Sweep", inspect.get_annotations(byzopt.sweep, eval_str=True)["return"])
    for command in ("status", "replay", "verify"):
        facts |= keys(f"byzopt {command} --json", printed(command, run.folder))
    facts |= keys("byzopt check --json", printed("check", run.folder / "scenario.toml"))
    bare = byzopt.run({"topology": SMALL["topology"], "ticks": 0}, "inline")
    stored = tomllib.loads((bare.folder / "scenario.toml").read_text("utf-8"))
    for key in ("seed", "dimension", "beta", "spread"):
        facts[f"scenario {key} default"] = stored[key]
    for table in ("rule", "step", "network", "objective"):
        facts |= {f"scenario {table}.{key} default": value for key, value in stored[table].items()}
    return facts


def routes(folder, dashboard_class):
    """What the live page's server answers, on loopback."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def ask(page, path, body=None):
        address = page.url if path == "/" else page.url.partition("/?")[0] + path
        request = urllib.request.Request(address, body, {"Authorization": f"Bearer {page.token}"})
        try:
            with opener.open(request, timeout=60) as reply:
                return reply.status, reply.read()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read()

    live = byzopt.start({**SMALL, "ticks": 10**6}, "inline", folder / "live", paused=True, pace=0.05)
    with live, dashboard_class(folder / "live") as page:
        facts = keys("Handle.status()", live.status(detail=True))
        facts["GET /"] = ask(page, "/")[0]
        facts["GET /scene"], scene = ask(page, "/scene")
        facts |= keys("GET /scene", json.loads(scene))
        for command in PAGE_COMMANDS:
            status, reply = ask(page, "/command", json.dumps(command).encode())
            facts[f"POST /command {command['do']}"] = [status, "message" in json.loads(reply)]
    return facts


def breaks(released, present):
    """What a program written against `released` would trip over. Additions that it can ignore pass."""
    found = [
        f"{key}: was {value!r}, is {present.get(key, 'gone')!r}"
        for key, value in released.items()
        if present.get(key, "gone") != value and not key.endswith(" required")
    ]
    for key in present.keys() - released.keys():
        if key.endswith(" required") and _owner(key.removesuffix(" required")) in released:
            found.append(f"{key}, and was not")
    return found


def _owner(key):
    """The function, kind or command that an argument, parameter or flag belongs to."""
    mark = "(" if key.endswith(")") else ": " if ": " in key else " "
    return key.rpartition(mark)[0]
