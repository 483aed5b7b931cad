"""Which of an MDP's tables is the one to optimise, and whether it holds costs or rewards."""

from collections.abc import Callable, Sequence

from optmodels.files import reading
from optmodels.files.crosstabs import Crosstab, words
from optmodels.files.tables import key
from optmodels.models.mdp.amounts import OBJECTIVES, listed_objective
from solvers.errors import InputError

# These do not make a table the objective, but they do cast doubt on its being a cost.
_GAINS = {
    *("profit", "profits", "revenue", "revenues", "income", "earnings", "gain", "gains"),
    *("benefit", "benefits", "payoff", "payoffs", "margin", "saving", "savings"),
}
_UNCLEAR = "unclear"


def among(crosstabs: Sequence[Crosstab], is_matrix: Callable[[Crosstab], bool]) -> dict[str, Crosstab]:
    """The table that is called costs or rewards, under that word. A title above the matrices may use the word too."""

    def kind(crosstab: Crosstab) -> str | None:
        if not crosstab.has_pairs:
            return _kind(crosstab.names)
        column = None if is_matrix(crosstab) else crosstab.column(*OBJECTIVES)
        return column and OBJECTIVES[key(column)]

    called = list(filter(kind, crosstabs))
    listed = [crosstab for crosstab in crosstabs if listed_objective(crosstab) and not is_matrix(crosstab)]
    if len(listed) == 1 and all(map(is_matrix, called)) and not any(map(_is_called_exactly, called)):
        return {OBJECTIVES[key(listed_objective(listed[0]))]: listed[0]}
    exactly = [crosstab for crosstab in called if _is_called_exactly(crosstab)]
    # Where states and actions are both numbered from 1, the costs look like one more matrix.
    last = called[-1:] if all(map(is_matrix, crosstabs)) else []
    called = [crosstab for crosstab in called if not is_matrix(crosstab)] or exactly or last
    called = [crosstab for crosstab in called if kind(crosstab) != _UNCLEAR] or called[:1]
    if len(called) > 1:
        called = [crosstab for crosstab in called if crosstab in exactly] or called
    if len(called) > 1:
        raise InputError(f"Both {called[0].place} and {called[1].place} are called costs or rewards. Rename one.")
    if called and kind(called[0]) == _UNCLEAR:
        names = " and ".join(f"'{name}'" for name in called[0].names if _senses(name))
        raise InputError(
            f"{called[0].place}: this table is called {names}, so it could hold costs or rewards. Write 'reward' "
            "(maximised) or 'cost' (minimised) in its corner cell."
        )
    return {str(kind(crosstab)): crosstab for crosstab in called}


def notice_contrary(crosstab: Crosstab, kind: str) -> None:
    """For a table that was given as a `kind`, whatever it calls itself."""
    name = next(filter(_senses, crosstab.names[1:]), None)
    if name is not None and _senses(name) != {kind}:
        reading.notice(
            f"{crosstab.place}: this table is called '{name}', but was given as {kind}s. Costs are minimised and "
            "rewards maximised; if that is wrong here, use the other key."
        )


def _is_called_exactly(crosstab: Crosstab) -> bool:
    return bool(set(map(key, crosstab.names)) & set(OBJECTIVES))


def _kind(names: Sequence[str]) -> str | None:
    """What the likeliest name that speaks of money says. None if no name has the word cost or reward."""
    said = {OBJECTIVES[word] for name in names for word in words(name) if word in OBJECTIVES}
    if not said:
        return None
    name = next(filter(_senses, names))
    senses = _senses(name)
    is_explicit = bool(set(words(name)) & set(OBJECTIVES))
    if len(senses) == 1 and (is_explicit or said == senses):
        return senses.pop()
    return _UNCLEAR


def _senses(name: str) -> set[str]:
    if key(name) in OBJECTIVES:  # what follows in brackets only explains it
        return {OBJECTIVES[key(name)]}
    return {OBJECTIVES.get(word, "reward") for word in words(name) if word in OBJECTIVES or word in _GAINS}
