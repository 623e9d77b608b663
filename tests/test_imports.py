import grimp
import networkx as nx


def test_no_module_imports_itself_by_way_of_others():
    """`lint-imports` compares siblings, and so misses a circle through a package's own `__init__`."""
    imports = grimp.build_graph("byzopt", cache_dir=None)
    # The public names in `byzopt` itself load on first use.
    modules = imports.modules - {"byzopt"}
    graph = nx.DiGraph(
        (module, other) for module in modules for other in imports.find_modules_directly_imported_by(module)
    )
    assert [sorted(group) for group in nx.strongly_connected_components(graph) if len(group) > 1] == []
