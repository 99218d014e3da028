"""A digest of all that a pickle holds, read as data, with nothing of it run.

Only what differs between two sessions of the same code is left out: the names of a notebook's
cells, line numbers, addresses, the order of sets, and what pydantic derives from a class.
"""

import hashlib
import io
import pickletools
from dataclasses import dataclass, field
from typing import Any

_INCIDENTAL_KEYS = {
    "__file__",
    "__firstlineno__",
    "__package__",
    "__slotnames__",
    "__signature__",
    "_cloudpickle_submodules",
    "__pydantic_complete__",
    "__pydantic_core_schema__",
    "__pydantic_parent_namespace__",
    "__pydantic_serializer__",
    "__pydantic_setattr_handlers__",
    "__pydantic_validator__",
}
_INCIDENTAL_IN_CODE = (10, 13, 14)
"""Among the arguments of a code object: its file, its first line, and its table of lines."""
_PICKLES_OF_A_STORAGE = 5
_CONSTANTS = {"NONE": None, "NEWTRUE": True, "NEWFALSE": False, "EMPTY_TUPLE": ()}
_EMPTY = {"EMPTY_DICT": "dict", "EMPTY_LIST": "list", "EMPTY_SET": "set"}
_PAIRED = {"STACK_GLOBAL": "name", "REDUCE": "call", "NEWOBJ": "new"}
_COUNTED = {"TUPLE1": 1, "TUPLE2": 2, "TUPLE3": 3}


@dataclass(eq=False)
class _Node:
    """An object: how it is made, and what is then put into it."""

    kind: str
    parts: list[Any] = field(default_factory=list)
    items: list[Any] = field(default_factory=list)
    """Keys and values in turn."""


def _parse(data: bytes) -> tuple[Any, ...]:
    """Return the objects of a pickle of protocol 4 or 5, as a graph."""
    stack: list[Any] = []
    marks: list[int] = []
    memo: list[Any] = []
    changes: list[Any] = []

    def pop(count: int) -> list[Any]:
        taken = stack[len(stack) - count :]
        del stack[len(stack) - count :]
        return taken

    for opcode, argument, _ in pickletools.genops(data):
        name = opcode.name
        taken = []
        if pickletools.markobject in opcode.stack_before:
            taken = pop(len(stack) - marks.pop())
        if name == "MARK":
            marks.append(len(stack))
        elif name == "MEMOIZE":
            memo.append(stack[-1])
        elif name in ("BINGET", "LONG_BINGET"):
            stack.append(memo[int(argument or 0)])
        elif name in _CONSTANTS:
            stack.append(_CONSTANTS[name])
        elif name in _EMPTY:
            stack.append(_Node(_EMPTY[name]))
        elif name in _PAIRED:
            stack.append(_Node(_PAIRED[name], pop(2)))
        elif name == "NEWOBJ_EX":
            stack.append(_Node("new", pop(3)))
        elif name == "TUPLE" or name in _COUNTED:
            stack.append(tuple(taken or pop(_COUNTED.get(name, 0))))
        elif name == "FROZENSET":
            stack.append(_Node("set", taken))
        elif name in ("SETITEM", "SETITEMS"):
            taken = taken if name == "SETITEMS" else pop(2)
            stack[-1].items += taken
        elif name in ("APPEND", "APPENDS", "ADDITEMS", "BUILD"):
            taken = pop(1) if name in ("APPEND", "BUILD") else taken
            stack[-1].parts += taken
        elif name == "POP":
            # cloudpickle gives a class or a function its state by a call whose result is dropped.
            dropped = stack.pop()
            if isinstance(dropped, _Node) and dropped.kind == "call":
                target, *state = dropped.parts[1]
                if isinstance(target, _Node):
                    target.parts.append(tuple(state))
                else:
                    changes.append(tuple(state))
        elif name not in ("PROTO", "FRAME", "STOP", "POP_MARK", "READONLY_BUFFER"):
            stack.append(argument)
    return (*stack, *changes)


class PickleIdentity:
    """The `digest` of a pickle, and the `texts` in it, some of which may name files."""

    def __init__(self, data: bytes) -> None:
        self.texts: set[str] = set()
        self._numbers: dict[_Node, int] = {}
        form = self._form(_parse(data))
        self.digest = hashlib.sha256(repr(form).encode()).hexdigest()[:12]

    def _form(self, value: Any) -> Any:
        if isinstance(value, str):
            self.texts.add(value)
        if isinstance(value, bytes | bytearray):
            return hashlib.sha256(value).digest()
        if isinstance(value, tuple | list):
            return [self._form(member) for member in value]
        if not isinstance(value, _Node):
            return value
        if value.kind == "name":
            return "name", *value.parts
        if value.kind == "set":
            return "set", sorted(repr(self._form(member)) for member in value.parts)
        if value in self._numbers:
            return "again", self._numbers[value]
        self._numbers[value] = len(self._numbers)
        pairs = zip(value.items[::2], value.items[1::2], strict=True)
        items = [
            pair for pair in pairs if not (type(pair[0]) is str and pair[0] in _INCIDENTAL_KEYS)
        ]
        return value.kind, self._form(self._parts_of(value)), self._form(items)

    def _parts_of(self, node: _Node) -> list[Any]:
        if node.kind != "call":
            return node.parts
        function, arguments, *rest = node.parts
        called = function.parts[1]
        if called == ("CodeType",):
            arguments = [part for at, part in enumerate(arguments) if at not in _INCIDENTAL_IN_CODE]
        elif called == "_load_from_bytes":
            arguments = _without_addresses(arguments[0])
        elif called == "_unpickle__CustomPickled":  # a function that Numba compiles
            arguments = _parse(arguments[0])
            states = arguments[0][1].items
            if "uuid" in states:
                states[states.index("uuid") + 1] = None
        elif called in ("PosixPath", "WindowsPath", "Path"):
            self.texts.add("/".join(arguments).replace("//", "/"))
        return [function, arguments, *rest]


def _without_addresses(storage: bytes) -> list[Any]:
    """A torch storage is some pickles, the last with its addresses, and then its bytes."""
    stream = io.BytesIO(storage)
    pickles = [
        [argument for _, argument, _ in pickletools.genops(stream)]
        for _ in range(_PICKLES_OF_A_STORAGE)
    ]
    addresses = [argument for argument in pickles[-1] if isinstance(argument, str)]
    return [[part for part in pickles[-2] if part not in addresses], stream.read()]
