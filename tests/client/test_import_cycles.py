"""What import-linter cannot see: a cycle through a package's own `__init__`."""

import grimp


def test_no_package_imports_a_module_that_imports_it():
    graph = grimp.build_graph("wsgram", "wsgram_service", cache_dir=None)
    packages = [module for module in graph.modules if graph.find_children(module)]
    cycles = [
        (package, *chain)
        for package in packages
        for imported in graph.find_modules_directly_imported_by(package)
        if (chain := graph.find_shortest_chain(imported, package))
    ]
    assert packages
    assert cycles == []
