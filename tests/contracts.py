"""An import contract for `make lint`."""

from importlinter import Contract, ContractCheck, output


class AcyclicInits(Contract):
    """Nothing that a package's __init__ imports may lead back to it."""

    def check(self, graph, verbose):
        circles = [
            (*chain, package)
            for package in sorted(filter(graph.find_children, graph.modules))
            for importer in sorted(graph.find_modules_that_directly_import(package))
            if (chain := graph.find_shortest_chain(package, importer))
        ]
        return ContractCheck(kept=not circles, metadata={"circles": circles})

    def render_broken_contract(self, check):
        for circle in check.metadata["circles"]:
            output.print_error(" -> ".join(circle))
