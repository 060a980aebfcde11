"""Imports point one way, in the order of the table in docs/architecture.md."""

import ast
import re

from pictures import ROOT

from denoise_cli.detection.table import DETECTORS
from denoise_cli.restoration.models.table import MODELS

PACKAGE = ROOT / "denoise_cli"


def test_imports_point_down_the_table():
    table = (ROOT / "docs" / "architecture.md").read_text("utf-8").split("## ")[0]
    rows = re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)
    depth = {name: place for place, row in enumerate(rows) for name in re.findall(r"`(\w+)", row)}
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).with_suffix("").parts[0]
        for node in ast.walk(ast.parse(path.read_text("utf-8"))) if not own.startswith("__") else ():
            if isinstance(node, ast.ImportFrom) and node.module.startswith("denoise_cli"):
                for other in node.module.split(".")[1:2] or [alias.name for alias in node.names]:
                    assert other == "__version__" or depth[other] >= depth[own], f"{path} imports {other}"
                    assert not (own == "files" and other in ("pipeline", "detection", "restoration"))
                    assert {own, other} != {"detection", "restoration"}, path


def test_only_its_own_row_knows_a_model_or_a_detector_by_name():
    names = "|".join([*MODELS, *DETECTORS])
    asks = re.compile(rf'(model|noises?)\S* (==|!=|in|not in) \(?"({names})"')
    assert [path.name for path in PACKAGE.rglob("*.py") if asks.search(path.read_text("utf-8"))] == []
