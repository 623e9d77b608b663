"""Write the generated pages of docs/reference from the declarations: python docs/generate.py"""

import inspect
import re
from pathlib import Path

import click

import byzopt
from byzopt.cli.declarations import FAMILIES, describe
from byzopt.cli.main import main
from byzopt.core import catalog
from byzopt.core.kinds import Kind, parameters
from byzopt.faults.links import LinkFault
from byzopt.measures.built_in import BUILT_IN
from byzopt.measures.declaration import MAX_COSTLY_TICKS
from byzopt.measures.expectations import Expect
from byzopt.node.links import Network
from byzopt.scenario.clocks import Clock
from byzopt.scenario.goal import StatedOptimum
from byzopt.scenario.random_liars import RandomLiars
from byzopt.scenario.schema import AgentSettings, LiarSettings, Settings

HERE = Path(__file__).parent
MARK = "<!-- Written by docs/generate.py. Edit the declarations, then run `make docs`. -->"


def plural(family: str) -> str:
    return {"topology": "topologies", "compression": "compressors"}.get(family, f"{family}s")


def cell(text: str) -> str:
    return text.replace("|", "\\|")


def keys(cls: type[Kind], shared: type[Kind] = Kind) -> str:
    """A table of the parameters that `cls` does not just inherit from `shared`."""
    common = parameters(shared) if issubclass(cls, shared) else {}
    rows = [
        f"| `{p['name']}` | {cell(p['type'])} | {cell(p['default'])} | {cell(p['doc'])} |"
        for p in describe(cls)["parameters"]
        if p["name"] not in common
    ]
    return "\n".join(["| key | type | default | meaning |", "|---|---|---|---|", *rows]) if rows else ""


def family_page(family: str, base: type[Kind]) -> list[str]:
    shared = LinkFault if family == "fault" else base
    parts = [f"# {plural(family).capitalize()}", describe(base)["summary"]]
    if table := keys(shared):
        parts += [
            "Every link fault takes these keys." if shared is LinkFault else "All take these keys.",
            table,
        ]
    for name, cls in catalog.built_in(base).items():
        note = "It is a link fault." if issubclass(cls, LinkFault) else ""
        parts += [f"## `{name}`", describe(cls)["doc"], note, keys(cls, shared)]
    return parts


def scenario_page() -> list[str]:
    tables = [
        f"| `[{family}]` | a `kind` of [{family}]({plural(family)}.md) and its keys | {default} |"
        for family, default in (
            ("topology", "required; `file` needs no `kind`"),
            ("algorithm", "`subgradient`"),
            ("rule", "`hull`"),
            ("step", "`power`"),
            ("objective", "`zero`"),
            ("constraint", "none"),
            ("compression", "none"),
        )
    ]
    return [
        "# Scenarios",
        "A scenario is a TOML file, or a dict of the same tables. Paths are relative to the file. A kind "
        'with no keys may be a bare string, and `"my_file.py:Name"` names a [plug-in](../how-to/plugins.md). '
        "A single number stands for a whole vector. An arc u → v means that v hears u. An unknown key is "
        "an error.",
        keys(Settings),
        "\n".join(["| table | holds | default |", "|---|---|---|", *tables]),
        '`[rule]` also takes [`weights`](../how-to/algorithms.md#weights): `"equal"` by default, '
        '`"metropolis"`, or the name of a link attribute.',
        "Each `[[fault]]` holds a `kind` of [fault](faults.md) and its keys.",
        *("## `[network]`", keys(Network)),
        *("## `[clock]`", describe(Clock)["summary"], keys(Clock), "See [own clocks](../how-to/clocks.md)."),
        *("## `[optimum]`", describe(StatedOptimum)["summary"], keys(StatedOptimum)),
        *("## `[measures]`", "Each key names a [measure of your own](measures.md#your-own)."),
        *("## `[expect]`", describe(Expect)["summary"], keys(Expect), "See the [measures](measures.md)."),
        *('## `[agents."NAME"]`', keys(AgentSettings)),
        *("## `[[byzantine]]`", keys(LiarSettings), "See the [attacks](attacks.md)."),
        *("## `[liars]`", describe(RandomLiars)["summary"], keys(RandomLiars)),
    ]


def measures_page() -> list[str]:
    rows = [
        f"| `{name}` | `{each.short}` | {cell(each.doc)} | {'yes' if each.in_summary else 'no'} "
        f"| {'yes' if each.in_errors else 'if named'} |"
        for name, each in BUILT_IN.items()
    ]
    return [
        "# Measures",
        "A measure is one number for each tick, taken of the agents that are honest at that tick. Any can be "
        "named in `[expect]`, in `Run.errors(NAME)` and in `plot --show`. One that cannot be known, such as "
        "a distance where X* is unknown, is null in a summary and NaN in a curve. Infinity is an overflow.",
        "\n".join(
            [
                "| name | in `plot --show` | meaning | in summaries and sweeps | in `errors()` and exports |",
                "|---|---|---|---|---|",
                *rows,
            ]
        ),
        "The mean objective is the mean of the objectives that X* minimises, which "
        "[`[optimum]`](scenarios.md#optimum) chooses. In a long run, "
        + " and ".join(f"`{name}`" for name, each in BUILT_IN.items() if each.is_costly)
        + f" are taken at {MAX_COSTLY_TICKS} evenly spaced ticks, unless `[expect] always` names them.",
        "## Your own",
        'Under `[measures]`, `moved = "mine.py:moved"` names a function in a file. In Python, give the '
        "function itself. It takes a `view` and returns one number.",
        "| in the view | is |\n|---|---|\n| `view.x`, `view.start` | a row for each honest agent: its "
        "state, and its first state |\n| `view.names` | the names of those rows |\n"
        "| `view.tick` | the tick, from 0 |\n"
        "| `view.objective(x)` | the mean objective at a point, or at each row of many |",
    ]


def command_help(command: click.Command, name: str, parent: click.Context | None) -> list[str]:
    settings = command.context_settings | {"terminal_width": 110, "max_content_width": 110}
    context = command.context_class(command, parent, name, **settings)
    parts = [f"## `{context.command_path}`".replace(" RUN", ""), f"```text\n{command.get_help(context)}\n```"]
    # The keys of each `inject` are on the page of faults.
    if isinstance(command, click.Group) and name != "inject":
        for child in command.list_commands(context):
            parts += command_help(command.get_command(context, child), child, context)
    return parts


def signature(name: str, function: object) -> str:
    if not inspect.isfunction(function):
        return name
    whole = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in whole.parameters.values() if p.name != "self"]
    text = str(whole.replace(parameters=bare, return_annotation=whole.empty))
    return name + re.sub(r"PosixPath\('[^']*'\)|<object object at \w+>", "…", text).replace("(/, ", "(")


def prose(thing: object) -> str:
    doc = inspect.cleandoc(thing.__doc__ or "").replace("  # doctest: +SKIP", "")
    return "\n\n".join(
        f"```pycon\n{part}\n```" if part.startswith(">>>") else part for part in doc.split("\n\n")
    )


def python_page() -> list[str]:
    parts = ["# Python", "These names of `byzopt` are public, and stay. Its subpackages are internal."]
    for name in byzopt.__all__:
        thing = getattr(byzopt, name)
        if inspect.isfunction(thing):
            parts += [f"## `{signature(name, thing)}`", prose(thing)]
        elif inspect.isclass(thing):
            members = [
                f"- `{signature(key, member)}`: {' '.join(doc.split())}"
                for key, member in vars(thing).items()
                if key[0] != "_" and hasattr(member, "__get__") and (doc := prose(member).split("\n\n```")[0])
            ]
            parts += [f"## `{name}`", prose(thing), "\n".join(members)]
        else:
            holds = {"Vector": "d numbers", "Node": "a node's name"}[name]
            parts += [
                f"## `{name}`",
                f"The type of a [plug-in's](../how-to/plugins.md) parameter that holds {holds}.",
            ]
    return parts


def pages() -> dict[Path, str]:
    made = {f"reference/{plural(family)}.md": family_page(family, base) for family, base in FAMILIES.items()}
    made["reference/scenarios.md"] = scenario_page()
    made["reference/measures.md"] = measures_page()
    made["reference/commands.md"] = ["# Commands", *command_help(main, "byzopt", None)]
    made["reference/python.md"] = python_page()
    return {HERE / name: "\n\n".join(filter(None, [MARK, *parts])) + "\n" for name, parts in made.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.parent.mkdir(exist_ok=True)
        path.write_text(text, encoding="utf-8")
