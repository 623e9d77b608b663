"""`byzopt graph`: check, build, repair, draw and convert networks."""

import time
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import networkx as nx

from byzopt.cli.graph.options import reading_flags, reading_options
from byzopt.cli.options import PATH, json_option, out_option, picture_option
from byzopt.cli.output import emit, exit_with, note, print_result, prints_to_stderr, say, warnings_as_lines
from byzopt.cli.time_limit import reassurance, time_limit_option
from byzopt.core import specs
from byzopt.core.errors import InputError, in_file
from byzopt.core.kinds import Context
from byzopt.core.shell import command_line
from byzopt.topologies.generators.resilient import Goal, Resilient
from byzopt.topologies.io import read_graph
from byzopt.topologies.io.writing import FORMATS, format_for, write_graph
from byzopt.topologies.resilience import largest_beta, resilience
from byzopt.topologies.resilience.kappa import MAX_SEARCHED_NODES
from byzopt.topologies.resilience.repair import repair
from byzopt.topologies.size import counted
from byzopt.view import check_picture

if typing.TYPE_CHECKING:
    from byzopt.scenario.schema import Scenario

_COUNT = click.IntRange(0, 10**6)
_SHOWN_LINKS = 40

_out_option = out_option(required=True, help="Where to write the graph.")
_to_option = click.option(
    "--to", type=click.Choice(FORMATS), help="The format to write. By default, the one that the suffix names."
)


def _removal_options(required: bool) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    shared: dict[str, Any] = {"type": _COUNT, "required": required}
    r = click.option("--r", metavar="R", help="Nodes removed. The theorem needs β.", **shared)
    s = click.option("--s", metavar="S", help="Arcs removed into each node. The theorem needs dβ.", **shared)
    return lambda command: r(s(command))


@click.group("graph")
def graph_command() -> None:
    """Check, build, repair, draw and convert networks."""


@graph_command.command("check")
@click.argument("file", type=PATH)
@_removal_options(required=False)
@click.option(
    "--dimension", type=click.IntRange(1, 10**6), metavar="D", help="Find the largest β that it bears in R^D."
)
@click.option("--kappa/--no-kappa", default=True, help="Find κ too, which can take far longer.")
@time_limit_option
@json_option
@reading_options
def _check(
    file: Path,
    r: int | None,
    s: int | None,
    dimension: int | None,
    kappa: bool,
    time_limit: float,
    as_json: bool,
    reading: dict[str, Any],
) -> None:
    """Tell whether the graph in FILE is (R,S)-resilient, and show why not.

    It is if some node still reaches all others after any R nodes, and then any S arcs into each node, are
    removed. κ is the fewest such nodes that can be left.

    Exits with 0 for yes, 1 for no and 3 for undecided.
    """
    if (r is None) != (s is None) or (r is None and dimension is None):
        raise click.UsageError("Give both --r and --s, or --dimension.")
    graph = _read(file, reading)
    result, lines = _size(graph), []
    started, verdict = time.monotonic(), None
    if dimension is not None:
        allowed = time_limit if r is None else time_limit / 2
        with reassurance(allowed):
            low, high = largest_beta(graph, dimension, allowed)
        beta = low if low == high >= 0 else None
        result |= {"dimension": dimension, "largest_beta": beta, "largest_beta_bounds": [low, high]}
        lines.append(_beta_in_words(low, high, dimension))
        verdict = low >= 0 if low == high else None
    if r is not None and s is not None:
        left = max(time_limit - (time.monotonic() - started), 0) if dimension else time_limit
        with reassurance(left, "--no-kappa skips κ, which is often the slow part." * kappa):
            answer = resilience(graph, r, s, kappa, left)
        result |= answer.as_dict()
        lines[:0] = [f"{file.name}: {answer}", answer.reason]
        verdict = answer.resilient
        if verdict is None:
            lines.insert(2, "Raise --time-limit to search for longer.")
        elif answer.witness and len(graph) > r + 2 * s:
            repairing = command_line("byzopt", "graph", "repair", file, "--r", r, "--s", s, *reading_flags())
            lines.insert(2, f"To find links that make it resilient: {repairing}")
        elif answer.kappa_bounds and answer.kappa is None:
            if len(graph) > MAX_SEARCHED_NODES:
                lines.insert(2, f"The exact κ is searched for only up to {MAX_SEARCHED_NODES:,} nodes.")
            else:
                lines.insert(2, "Raise --time-limit to narrow the bounds on κ.")
    print_result(as_json, result, *lines)
    exit_with(verdict)


def _beta_in_words(low: int, high: int, dimension: int) -> str:
    if high < 0:
        return "It bears no β, not even 0: no node reaches all others."
    if low == high:
        return f"The largest β that it bears in dimension {dimension} is {low}."
    return f"In dimension {dimension} it bears β = {low}, and none above {high}. The rest is undecided."


@graph_command.command("build")
@click.option("--n", type=int, required=True, metavar="N", help="The number of nodes.")
@_removal_options(required=True)
@click.option(
    "--goal",
    type=click.Choice(typing.get_args(Goal)),
    default="few-arcs",
    show_default=True,
    help="large-kappa doubles the arcs and keeps in-degrees small. max-kappa has hubs that hear every node.",
)
@click.option("--undirected", is_flag=True, help="Every link goes both ways.")
@_out_option
@_to_option
@json_option
def _build(
    n: int, r: int, s: int, goal: str, undirected: bool, out: Path, to: str | None, as_json: bool
) -> None:
    """Build an (R,S)-resilient graph, and prove it so before writing it."""
    format_for(out, to)
    settings = {"kind": Resilient.kind, "n": n, "r": r, "s": s, "goal": goal, "undirected": undirected}
    graph = specs.build(Resilient, settings, Context()).graph(Context())
    answer = resilience(graph, r, s, time_limit=0)
    if not answer:
        raise AssertionError("the graph failed its check; please report this with the command")
    write_graph(graph, out, to)
    degrees = [degree for _, degree in graph.in_degree]
    if as_json:
        emit({"file": out, **_size(graph), "largest_in_degree": max(degrees), **answer.as_dict()})
    else:
        say(f"Wrote {out}: {graph.graph['summary'].partition(': ')[2]}")
        say(f"{answer}. No node hears more than {max(degrees):,}.", answer.reason)


@graph_command.command("repair")
@click.argument("file", type=PATH)
@_removal_options(required=False)
@click.option("--scenario", is_flag=True, help="FILE is a scenario, though its name does not end in .toml.")
@click.option(
    "--both-ways/--one-way",
    default=None,
    help="Whether new links go both ways. By default they do if all of the graph's links do.",
)
@out_option(help="Write the repaired graph here.")
@_to_option
@time_limit_option
@json_option
@reading_options
def _repair(
    file: Path,
    r: int | None,
    s: int | None,
    scenario: bool,
    both_ways: bool | None,
    out: Path | None,
    to: str | None,
    time_limit: float,
    as_json: bool,
    reading: dict[str, Any],
) -> None:
    """Find a small set of new links that makes the graph in FILE (R,S)-resilient.

    FILE may be a scenario. R and S are then its β and dβ, unless you give them.

    The result is always proven resilient. More time may find fewer links.
    """
    if out:
        format_for(out, to)
        _refuse_overwriting(file, out)
    if scenario or file.suffix.lower() == ".toml":
        loaded = _read_scenario(file, reading, out)
        graph = loaded.graph
        r = loaded.beta if r is None else r
        s = loaded.dimension * loaded.beta if s is None else s
    elif r is None or s is None:
        raise click.UsageError("Give both --r and --s, or a scenario as FILE.")
    else:
        graph = _read(file, reading)
    if both_ways is None:
        both_ways = all(graph.has_edge(v, u) for u, v in graph.edges)
    with in_file(file), reassurance(time_limit):
        found = repair(graph, r, s, undirected=both_ways, time_limit=time_limit)
    arcs = found.links + [(v, u) for u, v in found.links if both_ways]
    graph.add_edges_from(arcs)
    if out:
        write_graph(graph, out, to)
    if as_json:
        outcome = {"links": found.links, "both_ways": both_ways, "fewest_possible": found.floor}
        emit({"r": r, "s": s, **outcome, "file": out, **_size(graph)})
        return
    if not found.links:
        say(f"{file.name} is ({r},{s})-resilient already.")
    else:
        count = counted(len(found.links), "link" if both_ways else "arc")
        best = "Fewer cannot." if len(found.links) == found.floor else f"It takes at least {found.floor:,}."
        say(f"Adding {count} makes {file.name} ({r},{s})-resilient. {best}")
    shown = found.links[:_SHOWN_LINKS] if out else found.links
    for u, v in shown:
        say(f"  {u} {'↔' if both_ways else '→'} {v}")
    if len(shown) < len(found.links):
        say(f"  and {len(found.links) - len(shown):,} more")
    if out:
        say(f"Wrote {out}.")


@graph_command.command("draw")
@click.argument("file", type=PATH)
@picture_option
@_removal_options(required=False)
@time_limit_option
@json_option
@reading_options
def _draw(
    file: Path,
    out: Path,
    r: int | None,
    s: int | None,
    time_limit: float,
    as_json: bool,
    reading: dict[str, Any],
) -> None:
    """Draw the graph in FILE and, if it is not (R,S)-resilient, the witness.

    A line with no arrow goes both ways. It exits with 0 whatever the answer.
    """
    if (r is None) != (s is None):
        raise click.UsageError("Give both --r and --s, or neither.")
    check_picture(out)
    from byzopt.view.figures.diagram import check_size, write_diagram

    with warnings_as_lines():
        graph, answer = _read(file, reading), None
        with in_file(file):
            check_size(graph)
        title, caption = file.name, graph.graph["summary"].partition(": ")[2]
        if r is not None and s is not None:
            with reassurance(time_limit):
                answer = resilience(graph, r, s, kappa=False, time_limit=time_limit)
            title, caption = f"{file.name}: {answer}", answer.reason
        write_diagram(graph, out, title, caption, None if answer is None else answer.witness)
    if answer is None:
        print_result(as_json, {"file": out}, f"Wrote {out}.")
    else:
        print_result(as_json, {"file": out, **answer.as_dict()}, title, f"Wrote {out}.")


@graph_command.command("convert")
@click.argument("file", type=PATH)
@_out_option
@_to_option
@json_option
@reading_options
def _convert(file: Path, out: Path, to: str | None, as_json: bool, reading: dict[str, Any]) -> None:
    """Write the graph in FILE in another format."""
    written = format_for(out, to)
    _refuse_overwriting(file, out)
    graph = _read(file, reading)
    write_graph(graph, out, to)
    print_result(as_json, {"file": out, "format": written, **_size(graph)}, f"Wrote {out} ({written}).")


def _read(file: Path, reading: dict[str, Any]) -> nx.DiGraph:
    graph = read_graph(file, **reading)
    note(graph.graph["summary"])
    return graph


def _read_scenario(file: Path, reading: dict[str, Any], out: Path | None) -> "Scenario":
    """The scenario whose graph is to be repaired. `out` may be neither it nor its graph's file."""
    from byzopt.scenario.schema import load_scenario
    from byzopt.scenario.tables import read_table

    if reading:
        raise click.UsageError(f"A scenario says how its graph is read: drop --{next(iter(reading))}.")
    with prints_to_stderr():
        scenario = load_scenario(file)
    topology = read_table(file)[0]["topology"]
    if out and isinstance(topology, dict) and "file" in topology:
        _refuse_overwriting(file.parent / topology["file"], out)
    return scenario


def _size(graph: nx.DiGraph) -> dict[str, Any]:
    return {"nodes": len(graph), "arcs": graph.number_of_edges(), "summary": graph.graph.get("summary")}


def _refuse_overwriting(source: Path, out: Path) -> None:
    """Reading drops comments, loops and filtered links, so writing over the source would lose them."""
    if out.is_file() and source.is_file() and out.samefile(source):
        raise InputError("is the file being read; write to another", file=out)
