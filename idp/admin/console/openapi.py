"""Describes the operations as an OpenAPI 3.1 document."""

import inspect
from typing import Any

import msgspec

from idp import __version__
from idp.admin.console.operations import OPERATIONS, Operation


class Failure(msgspec.Struct):
    cause: str
    remedy: str


def document(server_url: str) -> dict[str, Any]:
    kinds: list[Any] = [Failure]
    for each in OPERATIONS:
        signature = inspect.signature(each.function)
        kinds += [signature.return_annotation, *(p.annotation for p in arguments(each))]
    described, components = msgspec.json.schema_components(
        kinds, ref_template="#/components/schemas/{name}"
    )
    schemas = dict(zip(kinds, described, strict=True))

    paths: dict[str, dict[str, Any]] = {}
    for each in OPERATIONS:
        paths.setdefault(each.path, {})[each.method.lower()] = _described(each, schemas)
    return {
        "openapi": "3.1.0",
        "info": {"title": "Lastcall administration", "version": __version__},
        "servers": [{"url": server_url}],
        "security": [{"token": []}],
        "paths": paths,
        "components": {
            "schemas": components,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def arguments(operation: Operation) -> list[inspect.Parameter]:
    """All but the first, which is the administrator."""
    return list(inspect.signature(operation.function).parameters.values())[1:]


def _described(operation: Operation, schemas: dict[Any, Any]) -> dict[str, Any]:
    def content(kind: Any) -> dict[str, Any]:
        return {"content": {"application/json": {"schema": schemas[kind]}}}

    returns = inspect.signature(operation.function).return_annotation
    success = {"description": "It is done.", **(content(returns) if returns else {})}
    described: dict[str, Any] = {
        "operationId": operation.function.__name__,
        "summary": operation.function.__doc__,
        "parameters": [],
        "responses": {
            "200" if returns else "204": success,
            "default": {"description": "It is refused.", **content(Failure)},
        },
    }
    for argument in arguments(operation):
        if argument.name == "body":
            described["requestBody"] = {"required": True, **content(argument.annotation)}
            continue
        in_path = f"{{{argument.name}}}" in operation.path
        place = {"in": "path", "required": True} if in_path else {"in": "query"}
        described["parameters"].append(
            {"name": argument.name, **place, "schema": schemas[argument.annotation]}
        )
    return described
