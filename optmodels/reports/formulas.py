"""A formula is a row of atoms. It is set as plain text, as TeX, or as MathML, which a browser shows with no script."""

import re
from collections.abc import Callable, Sequence
from html import escape
from typing import Literal, NamedTuple

_TEX_SIGNS = {"<=": r"\le", ">=": r"\ge", "*": r"\cdot", "...": r"\cdots", ",": r",\ "}
_MATHML_SIGNS = {"<=": "&le;", ">=": "&ge;", "*": "&middot;", "...": "&ctdot;", "-": "&minus;"}
_BREAKS = ("+", "-", "=", "<=", ">=")
_ATOM = re.compile(
    r"sum\[(?P<over>[a-z,]+)\]|(?P<base>[a-z])\^(?P<power>\S+)|(?P<words>[a-z]{2,})"
    r"|(?P<letter>[A-Za-z])(\((?P<of>[a-z,|]+)\))?|(?P<number>\d+)|(?P<sign>[<>]=|\S)"
)


class Atom(NamedTuple):
    """`detail` is what a sum runs over, a power's exponent, or what stands in brackets after a symbol.

    A `symbol` has letters there, as in x(s,a), and a `labelled` one the user's own words, as in x(worn, repair).
    """

    kind: Literal["number", "sign", "symbol", "labelled", "sum", "power", "words"]
    text: str
    detail: str = ""


Formula = Sequence[Atom]


def parsed(formula: str) -> list[Atom]:
    """From plain text such as `sum[s] w(s) v(s) >= 0`."""
    atoms = []
    for found in _ATOM.finditer(formula):
        if found["over"]:
            atoms.append(Atom("sum", "sum", found["over"]))
        elif found["base"]:
            atoms.append(Atom("power", found["base"], found["power"]))
        elif found["letter"]:
            atoms.append(Atom("symbol", found["letter"], found["of"] or ""))
        else:
            atoms.append(Atom("words" if found["words"] else "number" if found["number"] else "sign", found[0]))
    return atoms


def terms(formula: Formula) -> list[list[Atom]]:
    """The pieces between which a line may be broken. Each but the first begins with its sign."""
    pieces: list[list[Atom]] = []
    for atom in formula:
        if not pieces or (atom.kind == "sign" and atom.text in _BREAKS):
            pieces.append([])
        pieces[-1].append(atom)
    return pieces


def as_text(formula: Formula) -> str:
    words = []
    joined = True
    for atom in formula:
        sign = atom.text if atom.kind == "sign" else ""
        words.append(("" if joined or sign in (")", ",") else " ") + _text(atom))
        joined = sign == "("
    return "".join(words)


def as_tex(formula: Formula, label: Callable[[str], str]) -> str:
    """`label` sets the user's own words, within mathematics."""
    return " ".join(_tex(atom, label) for atom in formula)


def as_mathml(formula: Formula) -> str:
    """One element for each term, since a browser breaks a line between elements but not within one."""
    return " ".join(f"<math>{''.join(map(_mathml, term))}</math>" for term in terms(formula))


def _text(atom: Atom) -> str:
    if atom.kind == "sum":
        return f"sum[{atom.detail}]"
    if atom.kind == "power":
        return f"{atom.text}^{atom.detail}"
    return f"{atom.text}({atom.detail})" if atom.detail else atom.text


def _tex(atom: Atom, label: Callable[[str], str]) -> str:
    match atom.kind:
        case "sum":
            return rf"\sum_{{{atom.detail}}}"
        case "power":
            return rf"{atom.text}^{{{atom.detail}}}\,"
        case "number":
            digits, _, exponent = atom.text.partition("e")
            return rf"{digits} \cdot 10^{{{int(exponent)}}}\," if exponent else rf"{digits}\,"
        case "sign":
            return _TEX_SIGNS.get(atom.text, atom.text)
        case "words":
            return rf"\ \text{{{atom.text}}}"
    within = label(atom.detail) if atom.kind == "labelled" else atom.detail.replace("|", r" \mid ")
    return rf"{atom.text}({within})\," if atom.detail else rf"{atom.text}\,"


def _mathml(atom: Atom) -> str:
    space = '<mspace width="0.17em"></mspace>'
    match atom.kind:
        case "sum":
            return f"<msub><mo>&sum;</mo><mrow>{_characters(atom.detail)}</mrow></msub>"
        case "power":
            return f"<msup><mrow>{_characters(atom.text)}</mrow><mrow>{_characters(atom.detail)}</mrow></msup>{space}"
        case "number":
            digits, _, exponent = atom.text.replace("-", "\N{MINUS SIGN}").partition("e")
            power = f"<mo>&middot;</mo><msup><mn>10</mn><mn>{exponent.lstrip('+')}</mn></msup>" if exponent else ""
            return f"<mn>{digits}</mn>{power}{space}"
        case "sign" if atom.text in "()":
            return _characters(atom.text)
        case "sign":
            return f'<mo form="infix">{_MATHML_SIGNS.get(atom.text, atom.text)}</mo>'
        case "words":
            return f"<mtext>&nbsp;{escape(atom.text)}</mtext>"
    within = f"<mtext>{escape(atom.detail)}</mtext>" if atom.kind == "labelled" else _characters(atom.detail)
    brackets = f"{_characters('(')}{within}{_characters(')')}" if atom.detail else ""
    return f"<mi>{atom.text}</mi>{brackets}{space}"


def _characters(text: str) -> str:
    """Letters, numbers and punctuation of our own."""
    elements = []
    for piece in re.findall(r"\d[\d.e+-]*|.", text):
        tag = "mi" if piece.isalpha() else "mn" if piece[0].isdigit() else "mo"
        elements.append(f'<mo stretchy="false">{piece}</mo>' if tag == "mo" else f"<{tag}>{piece}</{tag}>")
    return "".join(elements)
