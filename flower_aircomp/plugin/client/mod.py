"""The client mod."""

from collections.abc import Mapping
from typing import Any

from flwr.app import Context, Error, Message, MessageType
from flwr.clientapp.typing import ClientAppCallable
from flwr.common.constant import ErrorCode

from flower_aircomp.base.errors import AirCompError


def aircomp_mod(message: Message, context: Context, call_next: ClientAppCallable) -> Message:
    """Send the client's update over the emulated channel, in place of its reply.

    List it first among a ClientApp's mods. The server tells it all that it needs. Evaluate and
    query messages pass untouched, and so do all messages when the run config has `code="none"`.

    Parameters
    ----------
    message : Message
        From the server. Flower passes this and the other two.
    context : Context
        The client's. Its `partition-id` keys the client's gains and rounding.
    call_next : callable
        The next mod, or the app's own function.

    Returns
    -------
    Message
        The app's reply without the arrays that go over the air, or an error that names the cause.

    Examples
    --------
    >>> from flwr.clientapp import ClientApp
    >>> app = ClientApp(mods=[aircomp_mod])
    """
    if message.metadata.message_type.partition(".")[0] != MessageType.TRAIN:
        return call_next(message, context)

    # Flower's deployment runtime starts a process for each message. Only training pays for these.
    from flower_aircomp.plugin.arrays import LEGACY_ARRAYS
    from flower_aircomp.plugin.messages import RECORD, SECURE_AGGREGATION

    if RECORD in message.content:
        from flower_aircomp.plugin.client.steps import answer

        try:
            return answer(message, context, call_next)
        except AirCompError as error:
            reason = str(error)
    elif _has_no_channel(context.run_config):
        return call_next(message, context)
    elif "secaggplus_configs" in message.content:
        reason = SECURE_AGGREGATION
    elif LEGACY_ARRAYS in message.content:
        reason = (
            "This ClientApp has aircomp_mod, but the server sent a plain fit message. Use "
            "AirCompServerApp(server_fn=...) in place of ServerApp, or AirCompWorkflow() as the "
            'fit workflow; or set code="none" in the run config.'
        )
    else:
        reason = (
            "This ClientApp has aircomp_mod, but the server sent a plain train message. Wrap the "
            'strategy, as in AirCompStrategy(FedAvg()), or set code="none" in the run config.'
        )
    return Message(Error(ErrorCode.MOD_FAILED_PRECONDITION, reason), reply_to=message)


def _has_no_channel(config: Mapping[str, Any]) -> bool:
    """Whether the run config has `code=none`, by itself or through its scheme."""
    from flower_aircomp.base.specs import clean
    from flower_aircomp.config import run_config

    try:
        code = run_config.given_in(run_config.with_scheme(config)).get("code")
    except AirCompError:  # a scheme that the ServerApp alone defines
        return False
    return clean(str(code)) == "none" and code is not None
