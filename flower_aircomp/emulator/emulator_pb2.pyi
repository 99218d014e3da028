from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Format(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    FORMAT_UNSPECIFIED: _ClassVar[Format]
    FORMAT_INT8: _ClassVar[Format]
    FORMAT_FLOAT32: _ClassVar[Format]
FORMAT_UNSPECIFIED: Format
FORMAT_INT8: Format
FORMAT_FLOAT32: Format

class Empty(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class Turn(_message.Message):
    __slots__ = ("stall_seconds", "stage")
    STALL_SECONDS_FIELD_NUMBER: _ClassVar[int]
    STAGE_FIELD_NUMBER: _ClassVar[int]
    stall_seconds: float
    stage: Stage
    def __init__(self, stall_seconds: _Optional[float] = ..., stage: _Optional[_Union[Stage, _Mapping]] = ...) -> None: ...

class Stage(_message.Message):
    __slots__ = ("process", "file", "secret")
    PROCESS_FIELD_NUMBER: _ClassVar[int]
    FILE_FIELD_NUMBER: _ClassVar[int]
    SECRET_FIELD_NUMBER: _ClassVar[int]
    process: int
    file: int
    secret: str
    def __init__(self, process: _Optional[int] = ..., file: _Optional[int] = ..., secret: _Optional[str] = ...) -> None: ...

class SlotId(_message.Message):
    __slots__ = ("id",)
    ID_FIELD_NUMBER: _ClassVar[int]
    id: str
    def __init__(self, id: _Optional[str] = ...) -> None: ...

class Complex(_message.Message):
    __slots__ = ("real", "imaginary")
    REAL_FIELD_NUMBER: _ClassVar[int]
    IMAGINARY_FIELD_NUMBER: _ClassVar[int]
    real: float
    imaginary: float
    def __init__(self, real: _Optional[float] = ..., imaginary: _Optional[float] = ...) -> None: ...

class Invitation(_message.Message):
    __slots__ = ("client", "offset", "gain", "meant", "gains")
    CLIENT_FIELD_NUMBER: _ClassVar[int]
    OFFSET_FIELD_NUMBER: _ClassVar[int]
    GAIN_FIELD_NUMBER: _ClassVar[int]
    MEANT_FIELD_NUMBER: _ClassVar[int]
    GAINS_FIELD_NUMBER: _ClassVar[int]
    client: int
    offset: int
    gain: Complex
    meant: Complex
    gains: bytes
    def __init__(self, client: _Optional[int] = ..., offset: _Optional[int] = ..., gain: _Optional[_Union[Complex, _Mapping]] = ..., meant: _Optional[_Union[Complex, _Mapping]] = ..., gains: _Optional[bytes] = ...) -> None: ...

class OpenRequest(_message.Message):
    __slots__ = ("length", "signal_length", "snr_db", "seed", "round", "ideal", "invitations", "amplitude", "rotates", "noise", "aligned")
    LENGTH_FIELD_NUMBER: _ClassVar[int]
    SIGNAL_LENGTH_FIELD_NUMBER: _ClassVar[int]
    SNR_DB_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    ROUND_FIELD_NUMBER: _ClassVar[int]
    IDEAL_FIELD_NUMBER: _ClassVar[int]
    INVITATIONS_FIELD_NUMBER: _ClassVar[int]
    AMPLITUDE_FIELD_NUMBER: _ClassVar[int]
    ROTATES_FIELD_NUMBER: _ClassVar[int]
    NOISE_FIELD_NUMBER: _ClassVar[int]
    ALIGNED_FIELD_NUMBER: _ClassVar[int]
    length: int
    signal_length: int
    snr_db: float
    seed: int
    round: int
    ideal: bool
    invitations: _containers.RepeatedCompositeFieldContainer[Invitation]
    amplitude: float
    rotates: bool
    noise: _containers.RepeatedScalarFieldContainer[float]
    aligned: bool
    def __init__(self, length: _Optional[int] = ..., signal_length: _Optional[int] = ..., snr_db: _Optional[float] = ..., seed: _Optional[int] = ..., round: _Optional[int] = ..., ideal: bool = ..., invitations: _Optional[_Iterable[_Union[Invitation, _Mapping]]] = ..., amplitude: _Optional[float] = ..., rotates: bool = ..., noise: _Optional[_Iterable[float]] = ..., aligned: bool = ...) -> None: ...

class Grant(_message.Message):
    __slots__ = ("client", "ticket")
    CLIENT_FIELD_NUMBER: _ClassVar[int]
    TICKET_FIELD_NUMBER: _ClassVar[int]
    client: int
    ticket: str
    def __init__(self, client: _Optional[int] = ..., ticket: _Optional[str] = ...) -> None: ...

class OpenReply(_message.Message):
    __slots__ = ("id", "grants", "lease_seconds")
    ID_FIELD_NUMBER: _ClassVar[int]
    GRANTS_FIELD_NUMBER: _ClassVar[int]
    LEASE_SECONDS_FIELD_NUMBER: _ClassVar[int]
    id: str
    grants: _containers.RepeatedCompositeFieldContainer[Grant]
    lease_seconds: float
    def __init__(self, id: _Optional[str] = ..., grants: _Optional[_Iterable[_Union[Grant, _Mapping]]] = ..., lease_seconds: _Optional[float] = ...) -> None: ...

class Header(_message.Message):
    __slots__ = ("ticket", "format", "gain", "precoder", "wants_stage")
    TICKET_FIELD_NUMBER: _ClassVar[int]
    FORMAT_FIELD_NUMBER: _ClassVar[int]
    GAIN_FIELD_NUMBER: _ClassVar[int]
    PRECODER_FIELD_NUMBER: _ClassVar[int]
    WANTS_STAGE_FIELD_NUMBER: _ClassVar[int]
    ticket: str
    format: Format
    gain: Complex
    precoder: bytes
    wants_stage: bool
    def __init__(self, ticket: _Optional[str] = ..., format: _Optional[_Union[Format, str]] = ..., gain: _Optional[_Union[Complex, _Mapping]] = ..., precoder: _Optional[bytes] = ..., wants_stage: bool = ...) -> None: ...

class Piece(_message.Message):
    __slots__ = ("samples", "header", "staged")
    SAMPLES_FIELD_NUMBER: _ClassVar[int]
    HEADER_FIELD_NUMBER: _ClassVar[int]
    STAGED_FIELD_NUMBER: _ClassVar[int]
    samples: bytes
    header: Header
    staged: int
    def __init__(self, samples: _Optional[bytes] = ..., header: _Optional[_Union[Header, _Mapping]] = ..., staged: _Optional[int] = ...) -> None: ...

class SmallSignal(_message.Message):
    __slots__ = ("header", "samples")
    HEADER_FIELD_NUMBER: _ClassVar[int]
    SAMPLES_FIELD_NUMBER: _ClassVar[int]
    header: Header
    samples: bytes
    def __init__(self, header: _Optional[_Union[Header, _Mapping]] = ..., samples: _Optional[bytes] = ...) -> None: ...

class SmallSignals(_message.Message):
    __slots__ = ("signals",)
    SIGNALS_FIELD_NUMBER: _ClassVar[int]
    signals: _containers.RepeatedCompositeFieldContainer[SmallSignal]
    def __init__(self, signals: _Optional[_Iterable[_Union[SmallSignal, _Mapping]]] = ...) -> None: ...

class Verdict(_message.Message):
    __slots__ = ("status", "reason")
    STATUS_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    status: int
    reason: str
    def __init__(self, status: _Optional[int] = ..., reason: _Optional[str] = ...) -> None: ...

class Verdicts(_message.Message):
    __slots__ = ("verdicts",)
    VERDICTS_FIELD_NUMBER: _ClassVar[int]
    verdicts: _containers.RepeatedCompositeFieldContainer[Verdict]
    def __init__(self, verdicts: _Optional[_Iterable[_Union[Verdict, _Mapping]]] = ...) -> None: ...

class Heard(_message.Message):
    __slots__ = ("client", "mean_power", "peak_power")
    CLIENT_FIELD_NUMBER: _ClassVar[int]
    MEAN_POWER_FIELD_NUMBER: _ClassVar[int]
    PEAK_POWER_FIELD_NUMBER: _ClassVar[int]
    client: int
    mean_power: float
    peak_power: float
    def __init__(self, client: _Optional[int] = ..., mean_power: _Optional[float] = ..., peak_power: _Optional[float] = ...) -> None: ...

class CloseReply(_message.Message):
    __slots__ = ("heard",)
    HEARD_FIELD_NUMBER: _ClassVar[int]
    heard: _containers.RepeatedCompositeFieldContainer[Heard]
    def __init__(self, heard: _Optional[_Iterable[_Union[Heard, _Mapping]]] = ...) -> None: ...

class FetchRequest(_message.Message):
    __slots__ = ("id", "start", "count", "ideal")
    ID_FIELD_NUMBER: _ClassVar[int]
    START_FIELD_NUMBER: _ClassVar[int]
    COUNT_FIELD_NUMBER: _ClassVar[int]
    IDEAL_FIELD_NUMBER: _ClassVar[int]
    id: str
    start: int
    count: int
    ideal: bool
    def __init__(self, id: _Optional[str] = ..., start: _Optional[int] = ..., count: _Optional[int] = ..., ideal: bool = ...) -> None: ...

class Samples(_message.Message):
    __slots__ = ("samples",)
    SAMPLES_FIELD_NUMBER: _ClassVar[int]
    samples: bytes
    def __init__(self, samples: _Optional[bytes] = ...) -> None: ...

class StatusReply(_message.Message):
    __slots__ = ("open_slots", "reserved_bytes")
    OPEN_SLOTS_FIELD_NUMBER: _ClassVar[int]
    RESERVED_BYTES_FIELD_NUMBER: _ClassVar[int]
    open_slots: int
    reserved_bytes: int
    def __init__(self, open_slots: _Optional[int] = ..., reserved_bytes: _Optional[int] = ...) -> None: ...
