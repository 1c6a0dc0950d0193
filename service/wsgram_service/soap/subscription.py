"""WS-BaseNotification: NotificationProducer, which a job extends, and the SubscriptionManager."""

from collections.abc import Sequence

from wsgram.model import errors
from wsgram.model import subscriptions as model
from wsgram.model.endpoint import Endpoint
from wsgram.wire.endpoints import write_endpoint
from wsgram.wire.markup import Markup, element, nillable
from wsgram.wire.names import clark
from wsgram.wire.notification import write_notice, write_topic
from wsgram_service.api import subscriptions
from wsgram_service.api.calls import Call
from wsgram_service.api.subscriptions import SubscriptionView
from wsgram_service.soap.context import Context, PortType
from wsgram_service.soap.faults import throws
from wsgram_service.soap.lifetime import ResourceLifetime, current_time
from wsgram_service.soap.properties import PropertyDocument, ResourceProperties
from wsgram_service.soap.spyne_core import XmlData, rpc
from wsgram_service.soap.types import AnyContent, EndpointReference, SubscribeRequest, TopicExpression

TOPIC_FAULTS = (errors.TopicPathDialectUnknownFault, errors.InvalidTopicExpressionFault, errors.TopicNotSupportedFault)

_PROPERTIES = PropertyDocument[SubscriptionView](
    "wsnt:SubscriptionManagerRP",
    {
        "wsrl:CurrentTime": current_time,
        "wsrl:TerminationTime": lambda _, each: nillable("wsrl:TerminationTime", each.termination_time),
        "wsnt:ConsumerReference": lambda _, each: write_endpoint("wsnt:ConsumerReference", each.consumer),
        "wsnt:TopicExpression": lambda _, each: write_topic("wsnt:TopicExpression", each.topic),
        "wsnt:UseNotify": lambda _, each: element("wsnt:UseNotify", each.use_notify),
        **dict.fromkeys(("wsnt:Precondition", "wsnt:Selector", "wsnt:SubscriptionPolicy"), lambda _, _each: None),
        "wsnt:CreationTime": lambda _, each: element("wsnt:CreationTime", each.created),
        "wg:paused": lambda _, each: element("wg:paused", each.paused),
    },
)


class NotificationProducer(PortType):
    @rpc(
        XmlData(SubscribeRequest),
        _in_message_name=clark("wsnt:Subscribe"),
        _out_message_name=clark("wsnt:SubscribeResponse"),
        _returns=EndpointReference,
        _out_variable_name="SubscriptionReference",
        _throws=throws(errors.ResourceUnknownFault, errors.SubscribeCreationFailedFault, *TOPIC_FAULTS),
    )
    async def Subscribe(ctx: Context, request: model.Subscribe) -> Endpoint:
        return await subscriptions.subscribe(ctx.udc, ctx.key, request)

    @rpc(
        TopicExpression(min_occurs=1),
        _args=["Topic"],
        _in_message_name=clark("wsnt:GetCurrentMessage"),
        _out_message_name=clark("wsnt:GetCurrentMessageResponse"),
        _returns=AnyContent,
        _throws=throws(errors.ResourceUnknownFault, *TOPIC_FAULTS, errors.NoCurrentMessageOnTopicFault),
    )
    async def GetCurrentMessage(ctx: Context, topic: str) -> Markup:
        return write_notice(await subscriptions.current_notice(ctx.udc, ctx.key, topic))


class SubscriptionManager(ResourceLifetime, ResourceProperties):
    resources = subscriptions

    @staticmethod
    async def resource(
        call: Call, key: str | None, wanted: Sequence[str] | None
    ) -> tuple[PropertyDocument[SubscriptionView], SubscriptionView]:
        return _PROPERTIES, await subscriptions.get(call, key)

    @rpc(
        _in_message_name=clark("wsnt:PauseSubscription"),
        _out_message_name=clark("wsnt:PauseSubscriptionResponse"),
        _throws=throws(errors.ResourceUnknownFault, errors.PauseFailedFault),
    )
    async def PauseSubscription(ctx: Context) -> None:
        await subscriptions.set_paused(ctx.udc, ctx.key, True)

    @rpc(
        _in_message_name=clark("wsnt:ResumeSubscription"),
        _out_message_name=clark("wsnt:ResumeSubscriptionResponse"),
        _throws=throws(errors.ResourceUnknownFault, errors.ResumeFailedFault),
    )
    async def ResumeSubscription(ctx: Context) -> None:
        await subscriptions.set_paused(ctx.udc, ctx.key, False)
