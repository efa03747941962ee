"""The NUMA nodes of a machine: their distances, their CPUs, and which of them have no memory."""

import re
from dataclasses import replace

import numpy as np

from pagemig.core._errors import InputError, listed
from pagemig.core._spaces import Sites
from pagemig.core._trace import Trace, in_order_of_use
from pagemig.readers.formats._cells import Row


class Nodes(Sites):
    """Sites that are NUMA nodes. Only the whole output of numactl fills the two attributes."""

    node_of_cpu: dict[int, str]
    without_memory: list[str]

    def describe(self, rows: list[Row]) -> "Nodes":
        """Take in the lines of `numactl --hardware` on each node's CPUs and size."""
        self.node_of_cpu, self.without_memory = {}, []
        for line in (" ".join(row.fields) for row in rows):
            if cpus := re.fullmatch(r"node (\d+) cpus:([\d ]*)", line):
                self.node_of_cpu |= dict.fromkeys(map(int, cpus[2].split()), cpus[1])
            elif empty := re.fullmatch(r"node (\d+) size: 0 \w+", line):
                self.without_memory.append(empty[1])
        if self.without_memory:
            self.notes += (f"no object is placed on {listed(self.without_memory)}, with no memory",)
        return self

    def by_node(self, trace: Trace) -> Trace:
        """Give each request of a log by CPUs its node as the site."""
        assert trace.sites is not None
        if not self.node_of_cpu:
            raise InputError(
                "the log names CPUs, and the table of nodes does not list them: give data.sites "
                "the whole output of numactl --hardware"
            )
        codes, cpus = trace.sites
        numbers = [re.fullmatch(r"(?:cpu ?)?(\d+)", cpu.lower()) for cpu in cpus]
        nodes = [self.node_of_cpu.get(int(found[1]) if found else -1, "") for found in numbers]
        if unknown := [cpu for cpu, node in zip(cpus, nodes, strict=True) if not node]:
            raise InputError(
                f"no node of data.sites has the CPUs {listed(unknown)}: run numactl --hardware on "
                "the machine that was traced"
            )
        names, node_codes = np.unique(nodes, return_inverse=True)
        note = f"{len(cpus):,} CPUs were mapped to their nodes, {listed(names.tolist())}"
        sites = in_order_of_use(node_codes[codes], names.tolist())
        return replace(trace, sites=sites, from_cpus=False, notes=(*trace.notes, note))
