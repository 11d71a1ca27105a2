"""Rewrite the tables and figures of docs/paper.md, and the README's tally, from a `reproduce --thorough`."""

import argparse
import csv
import re
from pathlib import Path

from PIL import Image

from ihpjax.reproduction.html_report import tally
from ihpjax.reproduction.reproduce import CLAIMS, FIGURES

DOCS = Path(__file__).parents[1] / "docs"
MAX_PIXELS = 1500


def table_row(row: dict[str, str]) -> str:
    statement = f"{row['paper']} †" if row["guided_our_reading"] == "yes" else row["paper"]
    verdict = f"**{row['verdict']}** on {row['depends_on']}" if row["depends_on"] else f"**{row['verdict']}**"
    return f"| {statement} | {row['rule']} | {row['measured']} | {verdict} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    rows = {row["claim"]: row for row in csv.DictReader((folder / "claims.csv").read_text("utf-8").splitlines())}
    if {row["statistics"] for row in rows.values()} != {"thorough"}:
        parser.error(f"{folder} is not from ihpjax reproduce --thorough")

    page = (DOCS / "paper.md").read_text("utf-8")
    for number in FIGURES:
        image = Image.open(folder / f"figure{number}.png").convert("RGB")
        image.thumbnail((MAX_PIXELS, MAX_PIXELS))
        image.quantize().save(DOCS / "images" / f"figure{number}.png", optimize=True)
        lines = [table_row(rows[claim.name]) for claim in CLAIMS if claim.figure == number]
        table = "\n".join(["| the paper, in our words | rule | as we read it | verdict |", "|---|---|---|---|", *lines])
        start, end = f"<!-- tools/write_claims.py: figure {number} -->\n", "\n<!-- end -->"
        page = re.sub(f"(?s){start}.*?{end}", f"{start}\n{table}\n{end}", page)
    counted, readme = tally([row["verdict"] for row in rows.values()]), DOCS.parent / "README.md"
    for path, text in (DOCS / "paper.md", page), (readme, readme.read_text("utf-8")):
        path.write_text(re.sub(r"Of \d+ claims, .*? inconclusive\.", counted, text), "utf-8")


if __name__ == "__main__":
    main()
