"""A newcomer should find any file from the tree alone."""

from collections import Counter

from support.outputs import ROOT


def test_no_folder_is_a_heap():
    package = ROOT / "src/sfevents"
    modules = Counter(path.parent for path in package.rglob("*.py"))
    assert modules[package] <= 8
    assert {folder.name: count for folder, count in modules.items() if count > 18} == {}
