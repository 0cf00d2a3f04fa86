"""Formulas in plain text and in LaTeX."""

from __future__ import annotations

import re
from functools import reduce
from typing import NamedTuple

from ._expression import FUNCTIONS, PAIRS, Expression, fold

_COMPARISON, _SUM, _PRODUCT, _APPLIED, _ATOM = range(5)  # How tightly a formula binds.
_ATOMS = {
    "alpha": "α",
    "theta": "Θ",
    "fidelity": "λ",
    "inside": "[x∈V]",
    "diagonal": "Θ(x,x)",
    "time": "t",
    "distance": "‖y − x‖",
}
_SIGNS = {"less": "<", "less_equal": "≤", "equal": "="}
_GREEK = "(alph|bet|gamm|delt|et|thet|kapp|lambd|sigm|omeg)a|epsilon|[mn]u|xi|rho|tau|[pc]hi|psi"
_SHORT = {"maximum": "max", "minimum": "min"}
_LONGEST_FRACTION = 1000  # A denominator. Beyond it, a number prints as a decimal.
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_LATEX = {
    "α": r"\alpha ",
    "Θ": r"\Theta ",
    "Ω": r"\Omega ",
    "Λ": r"\Lambda ",
    "λ": r"\lambda ",
    "Σ": r"\sum",
    "∈": r"\in ",
    "∼": r"\sim ",
    "−": "-",
    "·": r"\cdot ",
    "ᵀ": r"^{\top}",
    "V̄": r"\bar V",
    "∂": r"\partial ",
    "≤": r"\le ",
    "≥": r"\ge ",
    "‖": r"\Vert ",
    "√": r"\surd ",
    " ": r"\,",
}


def as_latex(text: str) -> str:
    """Translate a formula as this package prints it."""
    text = re.sub(r"(?<=\d)e([−+])0*(\d+)", r"·10^{\1\2}", text)
    text = re.sub(r"[^\W\d_⁰¹²³⁴⁵⁶⁷⁸⁹ᵀΣ](?:(?![⁰¹²³⁴⁵⁶⁷⁸⁹ᵀ])\w)+", _word, text)
    text = re.sub(r"(\d+)/(\d+)", r"\\tfrac{\1}{\2}", text)
    plain = {v: k for k, v in _SUPERSCRIPTS.items()}
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda m: f"^{{{m[0].translate(plain)}}}", text)
    text = re.sub(r" ([+−=·<≤≥/]) ", r"\1", text)
    return re.sub("|".join(_LATEX), lambda m: _LATEX[m[0]], text)


def _word(match: re.Match[str]) -> str:
    if match[0] == "V_I":
        return match[0]
    if match[0] in FUNCTIONS or match[0] in ("max", "min", "where"):
        return rf"\operatorname{{{match[0]}}}"
    if re.fullmatch(_GREEK, match[0]):
        return rf"{{\{match[0]}}}"
    if numbered := re.fullmatch(r"(\D+?)_?(\d+)", match[0]):
        return f"{as_latex(numbered[1])}_{{{numbered[2]}}}"
    return rf"\mathit{{{match[0].replace('_', chr(92) + '_')}}}"


def power(text: str, exponent: int) -> str:
    """Return a factor with its exponent, unless that is 1."""
    return text if exponent == 1 else text + str(exponent).translate(_SUPERSCRIPTS)


class _Text(NamedTuple):
    plain: str
    binding: int

    def within(self, binding: int) -> str:
        """Return it in brackets if it binds less tightly than asked."""
        is_loose = self.binding < binding or (binding > _SUM and self.plain[0] == "−")
        return f"({self.plain})" if is_loose else self.plain


def text(expression: Expression) -> str:
    """Return a formula as plain text."""
    return fold(expression, _written).plain


def _written(e: Expression, *parts: _Text) -> _Text:
    if not parts:
        return _atom(e)
    kind, a, b = e.kind, parts[0], parts[-1]
    if kind == "add":
        return _Text(" + ".join(p.within(_SUM) for p in parts).replace("+ −", "− "), _SUM)
    if kind == "multiply":
        return reduce(_product, parts)
    if kind in _SIGNS:
        return _Text(f"{a.within(_SUM)} {_SIGNS[kind]} {b.within(_SUM)}", _COMPARISON)
    if kind == "divide":
        top = f"({a.plain})" if "Σ" in a.plain else a.within(_PRODUCT)
        return _Text(f"{top} / {b.within(_APPLIED)}", _PRODUCT)
    if kind == "power":
        is_whole = b.plain.isascii() and b.plain.isdigit()
        return _Text(
            power(a.within(_ATOM), int(b.plain))
            if is_whole
            else f"{a.within(_ATOM)}^{{{b.plain}}}",
            _APPLIED,
        )
    if kind == "vector":
        name = e.parts[0].data[0] if e.parts[0].kind == "name" else None
        is_name = name and [p.plain for p in parts] == [
            f"{name.word}[{i}]" for i in range(name.components)
        ]
        return _Text(
            name.word if name and is_name else f"[{', '.join(p.plain for p in parts)}]", _ATOM
        )
    over = kind == "total" and ("x,y" if e.data[1] == PAIRS else e.data[0] or "V̄")
    forms = {
        "negative": ("−@", _PRODUCT),
        "x": ("@(x)", _ATOM),
        "y": ("@(y)", _ATOM),
        "turned": ("@ᵀ", _ATOM),
        "row_sum": ("Σ_y @", _PRODUCT),
        "total": (f"Σ_{{{over}}} @", _PRODUCT),
        "operator": (f"{e.data} @", _APPLIED),
        "numerical": (f"{e.data} @", _APPLIED),
    }
    if kind in forms:
        form, binding = forms[kind]
        return _Text(form.replace("@", a.within(binding)), binding)
    if kind in ("spread", "absolute", "sqrt"):
        return (
            a
            if kind == "spread"
            else _Text(f"|{a.plain}|", _ATOM)
            if kind == "absolute"
            else _Text(f"√{a.within(_ATOM)}", _APPLIED)
        )
    return _Text(f"{_SHORT.get(kind, kind)}({', '.join(p.plain for p in parts)})", _ATOM)


def _atom(e: Expression) -> _Text:
    if e.kind == "number":
        is_short = e.data.denominator <= _LONGEST_FRACTION or float(e.data) == round(e.data)
        digits = str(e.data if is_short else float(e.data)).replace("-", "−")
        return _Text(digits, _PRODUCT if "/" in digits else _ATOM)
    if e.kind == "name":
        name, index = e.data
        return _Text(name.word + f"[{index}]" * bool(name.components), _ATOM)
    if e.kind in ("position", "bond"):
        return _Text(f"{'X' if e.kind == 'position' else 'ΔX'}[{e.data}]", _ATOM)
    return (
        _Text(str(e.data), _SUM) if e.kind == "normal" else _Text(_ATOMS.get(e.kind, e.kind), _ATOM)
    )


def _product(left: _Text, right: _Text) -> _Text:
    first, second = left.plain, right.within(_PRODUCT)
    if re.fullmatch(r"−?[\d/.]+", first) and not second[0].isdigit():
        return _Text(f"{first} {second}", _PRODUCT)
    # A total reaches to the end of its term, so one that is not last needs brackets.
    return _Text(
        f"{f'({first})' if 'Σ' in first or ' / ' in first else left.within(_PRODUCT)} · {second}",
        _PRODUCT,
    )
