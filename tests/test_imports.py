import grimp
import networkx


def test_no_modules_import_each_other_in_a_cycle():
    """Imports inside functions count too. Those that are only for type checking do not."""
    imports = grimp.build_graph(
        "scheduler", "dialects", exclude_type_checking_imports=True, cache_dir=None
    )
    graph = networkx.DiGraph(
        (module, imported)
        for module in imports.modules
        for imported in imports.find_modules_directly_imported_by(module)
    )
    assert len(graph) > 100
    assert [
        group for group in networkx.strongly_connected_components(graph) if len(group) > 1
    ] == []
