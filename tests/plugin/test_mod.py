import gc
import weakref

import pytest
from flwr.app import ArrayRecord, Context, Message, MetricRecord, RecordDict

from flower_aircomp import aircomp_mod
from flower_aircomp.runtimes import packing
from tests.federation import plain_model


@pytest.fixture
def no_cycle_collector():
    gc.disable()
    yield
    gc.enable()


def test_a_rounds_arrays_are_freed_as_soon_as_they_are_done_with(federation, no_cycle_collector):
    federation.train(federation.air(error_feedback=True))
    request = packing.pack(federation.exchanges[0][0][0], "")
    context, records = Context(packing.RUN_ID, packing.FIRST_NODE, {}, RecordDict(), {}), []

    def train(message, _):
        trained = plain_model()
        records.extend(map(weakref.ref, (message.content["arrays"], trained)))
        content = RecordDict({"arrays": trained, "metrics": MetricRecord({"num-examples": 1})})
        return Message(content, reply_to=message)

    assert aircomp_mod(packing.unpack(request), context, train).has_content()
    records += [weakref.ref(r) for r in context.state.values() if isinstance(r, ArrayRecord)]
    assert aircomp_mod(packing.unpack(request), context, train).has_content()
    assert [record() for record in records] == [None] * 5
