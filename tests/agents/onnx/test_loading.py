import copy
import pickle
from pathlib import Path

import numpy as np
import psutil
import pytest
from onnx import helper, numpy_helper

import graphs
from graphs import HOTEL_WIDTH, graph, linear, saved
from pvbess_agents.onnx import process
from pvbess_agents.onnx.policy import load_onnx
from pvbess_gym import InputError

PORTS = f"(float[1, {HOTEL_WIDTH}] x) => (float[1, 1] y)"
COUNTER = """(float[N, 2] observation, float[N, 1] state) => (float[N, 1] next_state,
    float[N, 1] action) {
    sum = ReduceSum(observation)  next_state = Add(state, sum)  action = Neg(next_state)
}"""


@pytest.fixture(autouse=True)
def _quick(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(process.LIMITS, "burst_seconds", 0.3)


def load(model):
    return load_onnx(saved(model, "policy.onnx"))


def test_a_graph_acts_as_its_matrix_does_and_survives_pickling():
    model = linear(outputs=2, about={"action": "targets", "seed": 3})
    policy, seen = load(model), np.random.default_rng(0).normal(size=(5, HOTEL_WIDTH))
    expected = seen @ numpy_helper.to_array(model.graph.initializer[0])
    assert (policy.info.task, policy.action, policy.info.seed) == ("hotel-v0", "targets", 3)
    np.testing.assert_allclose(policy(seen), expected, atol=1e-6)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(policy))(seen[2]), expected[2], atol=1e-6)
    with pytest.raises(InputError, match=r"has the shape \(1, 30\), and here it must be \(1, 2\)"):
        policy.check_observations(["a", "b"])


def test_each_episode_has_its_own_state_and_sees_no_other():
    policy = load(graph(COUNTER))  # its sum would run over a whole batch
    seen = np.array([[1, 2], [10, 20]])
    assert policy(seen).tolist() == [[-3], [-30]]
    assert policy(seen).tolist() == [[-6], [-60]]
    assert copy.deepcopy(policy)(seen[0]).tolist() == [-3]


def test_discrete_preferences_respect_the_mask():
    text = "(float[1, 3] x) => (float[1, 3] y) { y = Identity(x) }"
    policy = load(graph(text, about={"action": "discrete", "masked": True}))
    assert policy([1, 3, 2]) == 1
    assert policy([1, 3, 2], [True, False, True]) == 2


def _external_in_a_branch():
    model = graphs.endless()
    tensor = graphs.with_external_weight("other.bin").graph.initializer[0]
    body = model.graph.node[-1].attribute[0].g
    body.node.append(helper.make_node("Constant", [], ["unused"], value=tensor))
    return model


def _custom_in_a_function():
    function = """<domain: "mine", opset_import: ["": 17, "com.microsoft": 1]>
        Mine (a) => (b) { b = com.microsoft.Gelu(a) }"""
    return graph(PORTS + "{ y = mine.Mine(x) }", domains=', "mine": 1', functions=function)


FAULTS = {
    "names another file, 'other.bin'": lambda: graphs.with_external_weight("other.bin"),
    "as external data": _external_in_a_branch,
    "custom operator 'com.microsoft.Gelu'": _custom_in_a_function,
    "custom operator 'Scale'": lambda: graph(PORTS + "{ y = Scale(x) }"),
    "draws random numbers": lambda: graph(PORTS + "{ y = RandomNormalLike(x) }"),
    "endless or too slow": graphs.endless,
    "more than the limit of 1,000 MB": graphs.greedy,
    "needs more than the limit": lambda: graphs.greedy(folded=True),
    "inputs hold more than 100,000": lambda: linear(width=100_001),
    "outputs hold more than 100,000": lambda: linear(width=1, outputs=100_001),
    "shape (1, 3), but a grid action has (1, 1)": lambda: linear(outputs=3),
    "needs the output 'next_state'": lambda: graph(COUNTER.replace("next_state", "later")),
    "doesn't say what it is for": lambda: linear(about=False),
    "metadata's 'action'": lambda: linear(about={"action": "power"}),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_faulty_graph_is_refused_with_its_cause(cause):
    with pytest.raises(InputError) as refusal:
        load(FAULTS[cause]())
    assert str(refusal.value).startswith("policy.onnx: ")
    assert cause in str(refusal.value)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: linear().SerializeToString()[:200], "damaged, or not an ONNX file"),
        (lambda: bytes(process.MAX_FILE_BYTES + 1), "oversized"),
        (lambda: b"", "empty"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(content, cause):
    Path("policy.onnx").write_bytes(content())
    with pytest.raises(InputError, match=cause):
        load_onnx("policy.onnx")


def test_a_graph_that_hangs_later_is_ended_and_leaves_no_process():
    policy = load(graphs.endless(from_charge=0.5))
    worker = psutil.Process(policy._process._child.pid)
    with pytest.raises(InputError, match="endless or too slow"):
        policy(np.ones(HOTEL_WIDTH))
    assert not worker.is_running()


def test_the_process_goes_with_its_policy():
    policy = load(linear())
    worker = psutil.Process(policy._process._child.pid)
    del policy
    assert not worker.is_running()
