"""The updates and weights that a user's own loop gives, checked and by client."""

import numbers
from collections.abc import Iterable, Mapping, Set
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.numerics.streams import client_id
from flower_aircomp.direct.structure import as_list, to_tensors
from flower_aircomp.uplink.transmitter.update import NOT_FINITE

_BY_POSITION = (
    "In a list, update i is that of client i. Give the updates as a dict by client id, or the "
    "weights as a list in the order of the updates."
)


class ClientInput(NamedTuple):
    """One client's part in a round."""

    id: int | str
    weight: float
    update: Any
    tensors: dict[str, NDArray[Any]]
    """Those of its update that are not frozen, in the same shapes and kinds as the others'."""

    def not_finite(self, name: str) -> SettingError:
        """The refusal of one of its tensors."""
        return SettingError(
            f"Tensor '{name}' of update {self.id!r} {NOT_FINITE}, or a value beyond float32."
        )


Inputs = Mapping[int, ClientInput]
"""By the clients' ids, and in the order of those."""


def by_index(given: Any, name: str) -> Any:
    """Return a pandas Series as a dict by its index, and anything else as it is."""
    if not hasattr(given, "to_dict") or hasattr(given, "columns"):
        return given
    if not given.index.is_unique:
        raise SettingError(f"The index of {name} names a client twice.")
    return given.to_dict()


def as_given(updates: Any) -> Any:
    """Return a Series of updates as a dict by client id, unless its index only counts."""
    by_id = by_index(updates, "updates")
    return updates if by_id is updates or list(by_id) == list(range(len(by_id))) else by_id


def absent_weights(weights: Any, inputs: Inputs) -> dict[int, float]:
    """Return the weights that a dict gives for clients which have no update in this round."""
    named = weights if isinstance(weights, Mapping) else {}
    keyed = {client_id(client): weight for client, weight in named.items()}
    return {key: weight for key, weight in keyed.items() if key not in inputs}


def read_inputs(updates: Any, weights: Any) -> dict[int, ClientInput]:
    """By the clients' ids, and in the order of those."""
    given = _by_client(updates)
    if not given:
        return {}
    if absent := [client for client, update in given.items() if update is None]:
        raise SettingError(
            f"Update {absent[0]!r} is None. To leave a client out, give the others in a dict by id."
        )
    shares = _weights(weights, list(given), isinstance(updates, Mapping))
    tensors = _aligned({client: to_tensors(update, client) for client, update in given.items()})
    inputs: dict[int, ClientInput] = {}
    for client, update in given.items():
        key = client_id(client)
        if key in inputs:
            raise SettingError(f"The ids {inputs[key].id!r} and {client!r} name one client.")
        inputs[key] = ClientInput(client, shares[client], update, tensors[client])
    return {key: inputs[key] for key in sorted(inputs)}


def _by_client(updates: Any) -> dict[int | str, Any]:
    if hasattr(updates, "columns"):  # to iterate over it would give their names
        raise SettingError("updates is a table. Give updates.to_numpy(), with a row for a client.")
    if isinstance(updates, Mapping):
        given = {int(k) if isinstance(k, numbers.Integral) else k: v for k, v in updates.items()}
        for client in given:
            if not isinstance(client, int | str):
                raise SettingError(
                    f"A client's id should be a whole number or text, not {client!r}."
                )
        arrays = [value.shape for value in given.values() if hasattr(value, "shape")]
        named = any(str(key).endswith(("weight", "bias", "kernel")) for key in given)
        if not (named or (len(set(arrays)) > 1 and isinstance(next(iter(given)), str))):
            return given
    elif isinstance(updates, Iterable):
        return dict(enumerate(as_list(updates)))
    raise SettingError(
        "updates should be a list, or a dict by client id, with an update for each client. This "
        f"{type(updates).__name__} looks like one update."
    )


def _weights(weights: Any, clients: list[int | str], by_id: bool) -> dict[int | str, float]:
    if weights is None:
        weights = [1.0] * len(clients)
    elif isinstance(weights, Mapping):
        if missing := [client for client in clients if client not in weights]:
            advice = "" if by_id else f" {_BY_POSITION}"
            raise SettingError(f"weights has none for client {missing[0]!r}.{advice}")
        if not by_id and len(weights) > len(clients):
            raise SettingError(
                f"weights names {len(weights)} clients, and a list of {len(clients)} updates does "
                "not say which of them it has. Give the updates as a dict by client id too."
            )
        weights = [weights[client] for client in clients]
    elif by_id:
        raise SettingError("The updates are by client id, so give the weights in such a dict too.")
    try:
        if isinstance(weights, str | Set):
            raise TypeError
        shares = [float(weight) for weight in weights]
    except (TypeError, ValueError):
        raise SettingError(f"weights={weights!r} should be a number for each update.") from None
    if len(shares) != len(clients):
        raise SettingError(f"There are {len(shares)} weights for {len(clients)} updates.")
    for client, weight in zip(clients, shares, strict=True):
        if not 0 <= weight < 1e100:
            raise SettingError(
                f"The weight of update {client!r} is {weight:g}. It should be finite, and "
                "0 or more."
            )
    return dict(zip(clients, shares, strict=True))


def _form(tensors: dict[str, NDArray[Any] | None]) -> list[Any]:
    return [
        None if tensor is None else (name, tensor.shape, tensor.dtype.kind)
        for name, tensor in tensors.items()
    ]


def _aligned(
    updates: dict[int | str, dict[str, NDArray[Any] | None]],
) -> dict[int | str, dict[str, NDArray[Any]]]:
    """A tensor that is None in only some updates is one of zeros there."""
    first, names = next(iter(updates.items()))
    form = _form(names)
    if None not in form and all(_form(tensors) == form for tensors in updates.values()):
        return cast(dict[int | str, dict[str, NDArray[Any]]], updates)
    models: dict[str, tuple[int | str, NDArray[Any]]] = {}
    for client, tensors in updates.items():
        if odd := sorted(tensors.keys() ^ names.keys()):
            raise SettingError(
                f"Tensor '{odd[0]}' is in only one of update {first!r} and update {client!r}."
            )
        for name, tensor in tensors.items():
            if tensor is None:
                continue
            other, model = models.setdefault(name, (client, tensor))
            if tensor.shape != model.shape or tensor.dtype.kind != model.dtype.kind:
                if tensor.shape == model.shape:
                    mine = f"is {tensor.dtype}"
                    wanted = f"is {model.dtype}"
                else:
                    mine = f"has shape {tensor.shape}"
                    wanted = f"has shape {model.shape}"
                raise SettingError(
                    f"Tensor '{name}' of update {client!r} {mine}, but that of update {other!r} "
                    f"{wanted}."
                )
    zeros = {name: np.zeros_like(models[name][1]) for name in names if name in models}
    return {
        client: zeros | {name: tensor for name, tensor in tensors.items() if tensor is not None}
        for client, tensors in updates.items()
    }
