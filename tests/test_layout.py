import re
from graphlib import TopologicalSorter
from importlib import import_module

import grimp
import pytest

from tests.support.public_data import ROOT

PACKAGES = ("plantwatch", "pipelines", "monitoring", "sensors", "estimators")


def test_no_modules_import_each_other_in_a_circle():
    graph = grimp.build_graph(*PACKAGES, cache_dir=None)
    order = TopologicalSorter({module: graph.find_modules_directly_imported_by(module) for module in graph.modules})
    assert len(list(order.static_order())) == len(graph.modules)


def test_the_architectures_table_names_every_folder():
    rows = re.findall(r"^\| `(\w+/\w+)/` \|", (ROOT / "docs/architecture.md").read_text(encoding="utf-8"), re.MULTILINE)
    folders = [path.parent for name in (*PACKAGES, "benchmarks") for path in (ROOT / name).glob("*/__init__.py")]
    assert sorted(rows) == sorted(folder.relative_to(ROOT).as_posix() for folder in folders)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("sensors.source", "sensors.sources.contract"),
        ("sensors.timebase", "sensors.signals.timebase"),
        ("sensors.media.recordings", "sensors.sources.recordings.recordings"),
        ("sensors.servers.history", "sensors.sources.servers.history"),
        ("sensors.foam.sensor", "sensors.soft.foam.sensor"),
        ("monitoring.analyses.pairing", "monitoring.report.analyses.pairing"),
    ],
)
def test_an_import_path_of_the_first_release_gives_the_same_module(old, new):
    assert import_module(old) is import_module(new)
    assert import_module(new).__spec__.name == new
