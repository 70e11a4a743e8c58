"""Valid settings resolve alike from the command line, from a file, split between the two, and from Python."""

import json
from pathlib import Path

import pytest
import yaml
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from fedwireless.core.components import nested
from fedwireless.simulation.config import configure


def choice(group, name, **options):
    optional = {f"{group}.{key}": values for key, values in options.items()}
    return st.fixed_dictionaries({group: st.just(name)}, optional=optional)


MAIN_KEYS = {
    "K": st.integers(40, 500),
    "N": st.integers(1, 10),
    "theta": st.floats(-40, 40) | st.integers(-40, 40),
    "density": st.floats(1e-9, 1e-2),
    "xi": st.floats(1e-9, 10),
    "trials": st.integers(1, 50),
    "plot": st.booleans(),
    "name": st.sampled_from(["1.10", "no", "a b", "é", "=1+1", "run-3"]),
    "data.test_samples": st.integers(1, 500),
    "data.classes": st.sampled_from([None, [3, 5], [1, 2, 7]]),
}
GROUPS = [
    choice("policy", "pf", memory=st.integers(1, 99))
    | choice("policy", "multi_round", C=st.integers(1, 4))
    | choice("policy", "plugins.Lottery", boost=st.integers(1, 9)),
    choice("channel", "ppp", mobile=st.booleans(), shadowing_db=st.floats(0, 8)),
    choice("model", "logreg", bias=st.booleans()) | choice("model", "cnn"),
    choice("algorithm", "fedavg", lr=st.floats(1e-6, 1), server=st.just("adam")) | choice("algorithm", "cocoa"),
    choice("compression", "topk", fraction=st.floats(0.01, 0.9)) | choice("compression", "quantise", bits=st.just(8)),
    choice("data", "fashion_mnist", samples_per_ue=st.integers(1, 20)),
    choice("partition", "dirichlet") | choice("partition", "shards"),
]


@st.composite
def valid_settings(draw):
    values = draw(st.fixed_dictionaries({}, optional=MAIN_KEYS))
    for group in GROUPS:
        values |= draw(st.just({}) | group)
    return values


@settings(
    max_examples=12, derandomize=True, deadline=None, phases=[Phase.generate], suppress_health_check=list(HealthCheck)
)
@given(values=valid_settings(), data=st.data())
@pytest.mark.release
def test_every_way_in_gives_the_same_config(train, values, data):
    def resolved(in_file, typed):
        content = nested(in_file) if data.draw(st.booleans()) else in_file
        Path("mine.yaml").write_text(yaml.safe_dump(content))
        words = [f"{key}={value if isinstance(value, str) else json.dumps(value)}" for key, value in typed.items()]
        status, output = train("--cfg", "job", *(["--config-name=mine"] if in_file else []), *words)
        assert status == 0, output
        return yaml.safe_load(output)

    in_file = {key: value for key, value in values.items() if data.draw(st.booleans())}
    typed = {key: value for key, value in values.items() if key not in in_file}
    expected = configure(values).as_dict()
    assert resolved({}, values) == expected
    assert resolved(values, {}) == expected
    assert resolved(in_file, typed) == expected
