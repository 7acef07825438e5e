"""What all stored models share: the way back to a core class, and going on after a field that is damaged."""

from math import isnan
from typing import Annotated, Any, ClassVar

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
)
from pydantic_core import PydanticUseDefault


def _refuse_nan(value: float) -> float:
    if isnan(value):
        raise ValueError("not a number")
    return value


# The core uses infinity for "never", so it must survive. JSON has no such number, and it is stored as text.
Number = Annotated[float, AfterValidator(_refuse_nan)]


class Stored(BaseModel):
    """The stored form of the core class `core_class`.

    A field has the name that it has in the core. Where the key on disk differs, that key is its alias.
    """

    model_config = ConfigDict(
        frozen=True,
        defer_build=True,
        from_attributes=True,
        populate_by_name=True,
        ser_json_inf_nan="strings",
    )
    core_class: ClassVar[type]

    @field_validator("*", mode="wrap")
    @classmethod
    def _default_if_damaged(
        cls, value: object, validate: ValidatorFunctionWrapHandler, info: ValidationInfo
    ) -> object:
        """Gives a damaged field its default, and adds its name to the list that is the context.

        A field with no default takes its model with it, and the field that holds that model is tried next.
        So damage costs the smallest part that can be left out.
        """
        try:
            return validate(value)
        except ValidationError:
            if cls.model_fields[str(info.field_name)].is_required():
                raise
            if isinstance(info.context, list):
                info.context.append(info.field_name)
            raise PydanticUseDefault from None

    def to_core(self) -> Any:
        """Returns the core's object, with all that it holds."""
        return self.core_class(**{name: _to_core(value) for name, value in self})


def blank(model: type[Stored], alias: str | None = None) -> Any:
    """Declares a field whose default is that model with all of its own defaults."""
    return Field(default_factory=lambda: model.model_validate({}), alias=alias)


def _to_core(value: object) -> object:
    if isinstance(value, Stored):
        return value.to_core()
    if isinstance(value, tuple):
        return tuple(_to_core(item) for item in value)
    if isinstance(value, dict):
        return {key: _to_core(item) for key, item in value.items()}
    return value
