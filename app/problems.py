"""Errors as RFC 9457 problem details."""

from collections.abc import Iterable, Mapping
from http import HTTPStatus

from pydantic import BaseModel, Field

MEDIA_TYPE = "application/problem+json"


class FieldError(BaseModel):
    field: str = Field(description="Dotted path, such as `model.kappa` or `payoffs.3.strike`.")
    message: str = Field(description="What is wrong, and how to mend it.")


class ProblemDetails(BaseModel):
    """An error, as in RFC 9457."""

    type: str = Field("about:blank", description="Always `about:blank`: the status says it all.")
    title: str = Field(description="The status in words.")
    status: int = Field(description="The HTTP status.")
    detail: str = Field(description="What went wrong.")
    errors: list[FieldError] | None = Field(None, description="The fields at fault, 20 at most.")
    line: int | None = Field(None, description="Where broken JSON breaks, counted from 1.")
    column: int | None = Field(None, description="Where broken JSON breaks, counted from 1.")
    achievable_epsilon: float | None = Field(
        None,
        description="An epsilon within reach in the default time, in the price's unit, or relative "
        "if the request's was.",
    )


class Problem(Exception):
    def __init__(
        self, status: int, detail: str, *, headers: Mapping[str, str] | None = None, **more: object
    ) -> None:
        super().__init__(detail)
        self.headers = dict(headers or {})
        if status == HTTPStatus.SERVICE_UNAVAILABLE:
            self.headers["Retry-After"] = "1"
        standard = {"title": HTTPStatus(status).phrase, "status": status, "detail": detail}
        self.details = ProblemDetails.model_validate(standard | more)

    @classmethod
    def invalid(cls, faults: Iterable[tuple[str, str]], **more: float) -> "Problem":
        """A 422 from pairs of field and message."""
        errors = [FieldError(field=printable(field), message=text) for field, text in faults]
        detail = "; ".join(f"{error.field}: {error.message}" for error in errors[:3])
        return cls(422, detail, headers=None, errors=errors, **more)

    @classmethod
    def internal(cls, request_id: str) -> "Problem":
        return cls(500, f"Internal error. Its log line has the id {request_id}.")

    def json(self) -> str:
        return self.details.model_dump_json(exclude_none=True)


def printable(text: str, limit: int = 120) -> str:
    """A caller's text, cut short and safe to encode or to show on a terminal."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:limit])
    return shown + "…" * (len(text) > limit)
