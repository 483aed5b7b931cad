"""The types of a problem's keys, and plain words for what is wrong with one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, ValidationError

from formulations.targets import Goal, PeriodLimit, Target
from solvers.errors import InputError, suggest

_T = TypeVar("_T", bound=Target)
_LONGEST_VALUE = 60


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError(f"It is {str(value).lower()}; give a number.")
    return value


def _as_lists(value: Any) -> Any:
    """Arrays, Series and sparse matrices, at any depth, as the lists that pydantic takes."""
    if hasattr(value, "toarray") or hasattr(value, "to_numpy"):
        value = value.toarray() if hasattr(value, "toarray") else value.to_numpy()
    if hasattr(value, "tolist"):
        return value.tolist()
    return [_as_lists(item) for item in value] if isinstance(value, list | tuple | range) else value


def _require_keys_of(kind: type[Target | PeriodLimit], given: Mapping[str, Any]) -> None:
    known = [field.name for field in fields(kind) if field.name not in ("expr", "name")]
    unknown = [name for name in given if name not in known]
    if unknown:
        raise InputError(f"Unknown key '{unknown[0]}'. {suggest(unknown[0], known)}")


def _entry(kind: type[_T]) -> Callable[[Any], _T]:
    def build(value: Any) -> _T:
        if isinstance(value, Goal) and value.sense and kind is Target:
            raise InputError("A limit needs a number. Give it one, or make it a goal.")
        if isinstance(value, kind):
            return value
        if not isinstance(value, Mapping):
            raise InputError(f"It is {value!r}; write it like {{ at_most = 10 }}.")
        _require_keys_of(kind, value)
        return kind(**value)

    return build


def _limit(value: Any) -> Target | PeriodLimit:
    if isinstance(value, PeriodLimit):
        return value
    if isinstance(value, Mapping):
        keys = {name: _as_lists(given) for name, given in value.items()}
        _require_keys_of(PeriodLimit, keys)
        if keys.get("every") is not None or any(isinstance(given, list) for given in keys.values()):
            return PeriodLimit(**keys)
        value = {name: given for name, given in value.items() if name != "every"}
    return _entry(Target)(value)


Number = Annotated[float, BeforeValidator(_not_a_flag)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Whole = Annotated[int, BeforeValidator(_not_a_flag), Field(ge=0)]
Count = Annotated[Whole, Field(ge=1)]
LimitEntry = Annotated[Target | PeriodLimit, PlainValidator(_limit)]
GoalEntry = Annotated[Goal, PlainValidator(_entry(Goal))]
Columns = dict[str, Any] | None  # {role: heading}, which the table's reader checks
ARRAY = BeforeValidator(_as_lists)


class Section(BaseModel):
    """A group of keys: validated, immutable, and with no room for a misspelt one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, arbitrary_types_allowed=True)


def doubts_about_interest(interest: float) -> list[str]:
    """A notice for a rate that looks like a percentage."""
    if interest < 1:
        return []
    return [f"interest is {interest:g}, which is {100 * interest:,g}%. For {interest:g}%, write {interest / 100:g}."]


def doubts_about_sign(name: str, amount: float, meaning: str) -> list[str]:
    """A notice for an amount that may be negative, but seldom is."""
    return [f"{name} is negative, which was read as {meaning}. If it is not, remove the minus sign."] * (amount < 0)


def explain(error: ValidationError, owner: type[BaseModel]) -> InputError:
    """One message for the first fault. A misspelt key comes first, since it also leaves one missing."""
    faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    fault = faults[0]
    place = _place(faults[0]["loc"])
    if fault["type"] == "extra_forbidden":
        known = _section(owner, fault["loc"][:-1]).model_fields
        return InputError(f"Unknown key '{place}'. {suggest(fault['loc'][-1], known)}")
    if fault["type"] == "missing":
        missing = [_place(other["loc"]) for other in faults if other["type"] == "missing"]
        return InputError(f"Missing {'keys' if len(missing) > 1 else 'key'}: {', '.join(missing)}. Add each one.")
    if isinstance(cause := fault.get("ctx", {}).get("error"), InputError):
        return InputError(f"{place}: {cause}" if place else str(cause))
    value = repr(fault["input"])
    value = value if len(value) <= _LONGEST_VALUE else value[:_LONGEST_VALUE] + "..."
    rule = fault["msg"].replace("Input should", "it must").replace("a valid tuple", "a list")
    rule = rule.replace("Tuple should", "it must").replace(" after validation", "")
    return InputError(f"{place} is {value}; {rule.split(' or instance of')[0]}.")


def _place(location: Sequence[int | str]) -> str:
    return "".join(f", entry {part + 1}" if isinstance(part, int) else f".{part}" for part in location)[1:]


def _section(owner: type[BaseModel], location: Sequence[int | str]) -> type[BaseModel]:
    for name in location:
        annotation = owner.model_fields[str(name)].annotation
        kinds = (annotation, *get_args(annotation))
        owner = next(kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel))
    return owner
