"""A caller's XPath, run on a document that the caller has been allowed to read."""

from wsgram.model.errors import InvalidQueryExpressionFault
from wsgram.wire.markup import Markup
from wsgram_service.api.calls import Call, operation
from wsgram_service.api.principals import Right


@operation(Right.READ, audited=False)
async def evaluate(call: Call, document: bytes, expression: str, namespaces: dict[str, str]) -> Markup:
    if not expression:
        raise InvalidQueryExpressionFault("the query is empty")
    return await call.core.queries.evaluate(call.principal.identity, document, expression, namespaces)
