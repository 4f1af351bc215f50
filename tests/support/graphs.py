"""ONNX files for tests, written without torch."""

import json
from pathlib import Path

import numpy as np
import onnx
from onnx import helper, numpy_helper, parser

HOTEL_WIDTH = 30


def graph(text, *, domains="", functions="", about=None, **constants):
    """A model from ONNX's text form. `about` is its metadata, and `False` leaves that out."""
    head = f'<ir_version: 9, opset_import: ["": 17{domains}]>'
    model = parser.parse_model(f"{head} policy {text} {functions}")
    for name, values in constants.items():
        model.graph.initializer.append(numpy_helper.from_array(np.asarray(values), name))
    if about is not False:
        stated = {"task": "hotel", "action": "grid"} | (about or {})
        helper.set_model_props(model, {"pvbess": json.dumps(stated)})
    return model


def saved(model, path):
    Path(path).write_bytes(model.SerializeToString())
    return str(path)


def linear(seed=0, width=HOTEL_WIDTH, outputs=1, **more):
    """Near 0 as the grid action, which is self-consumption."""
    weight = np.random.default_rng(seed).normal(0, 0.02, (width, outputs)).astype("f4")
    text = f"(float[N, {width}] x) => (float[N, {outputs}] y) {{ y = MatMul(x, weight) }}"
    return graph(text, weight=weight, **more)


def endless(from_charge=None):
    """It never answers: at once, or only when the battery's charge has passed a level."""
    text = f"""(float[1, {HOTEL_WIDTH}] x) => (float[1, 1] y) {{
        charge = Gather <axis = 1> (x, first)
        full = Greater(charge, level)
        flat = Squeeze(full)
        y = Loop(forever, flat, start) <body = turn (int64 i, bool go, float[1, 1] a) => (
            bool on, float[1, 1] b) {{ on = Identity(go)  b = Sin(a) }}>
    }}"""
    level = np.float32(-99 if from_charge is None else from_charge)
    start, forever = np.ones((1, 1), "f4"), np.int64(2**62)
    return graph(text, first=np.array([0]), level=level, start=start, forever=forever)


def greedy(folded=False):
    """It asks for 40 GB: from its input, or from constants, which a runtime may do as it loads."""
    text = f"""(float[1, {HOTEL_WIDTH}] x) => (float[1, 1] y) {{
        one = ReduceSum({"start" if folded else "x"})
        all = Expand(one, shape)
        sum = ReduceSum(all)
        part = ReduceSum(x)
        y = Add(sum, part)
    }}"""
    return graph(text, shape=np.array([100_000, 100_000]), start=np.ones((1, 1), "f4"))


def with_external_weight(name):
    model = linear()
    tensor = model.graph.initializer[0]
    onnx.external_data_helper.set_external_data(tensor, name)
    Path(name).write_bytes(tensor.raw_data)
    tensor.ClearField("raw_data")
    return model
