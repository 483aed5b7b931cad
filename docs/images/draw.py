"""Draw the manual's pictures again: `python docs/images/draw.py`. Each comes from the report of a solve."""

import io
import re
from pathlib import Path

import pandas as pd

import optmodels as om
from optmodels.core.problem import Problem

FOLDER = Path(__file__).parent


def first_block(page: str, language: str) -> str:
    return re.findall(rf"```{language}\n(.*?)```", (FOLDER.parent / "models" / page).read_text(), re.DOTALL)[0]


def draw(name: str, problem: Problem) -> None:
    om.solve(problem).plot()[0].savefig(FOLDER / f"{name}.png", dpi=90, metadata={"Software": None})


for name in om.examples().keys() - {"mdp"}:
    draw(name, om.example(name))
draw("mdp", om.MDP(table=pd.read_csv(io.StringIO(first_block("mdp.md", "csv"))), discount=0.9))

names: dict[str, Problem] = {}
exec(first_block("rules.md", "python"), names)
draw("rules", names["pump"])
