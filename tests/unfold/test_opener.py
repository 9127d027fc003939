"""The tuner's learned start."""

import numpy as np
import pytest
import torch

import milac
import train
import unfold
from data import ChannelSettings, open_channels
from tests.helpers import rayleigh, run_main, shaken_model
from unfold.opener import Opener

H = rayleigh(2, 3, 6, (10, 25))
SMALL = "--parts varactor --start learned --users 3 --antennas 16 --gain physical --mixture fixed"


def weights(model):
    return model.parts.iteration.opener.weights


def test_it_beats_both_controls_in_few_layers():
    draws, model = open_channels(ChannelSettings(gain="physical")).draw(40), unfold.load()
    trained, *controls = (
        each.at_depth("parts", 10).tune(draws).ee.mean()
        for each in (model, model.tuned(), model.untrained())
    )
    assert trained > 1.005 * max(controls)


def test_it_does_no_harm_to_a_full_wiring():
    draws, model = open_channels(ChannelSettings(gain="physical")).draw(12, "train"), unfold.load()
    trained, tuned = (
        each.tune(draws, parts=milac.FiniteQ(), wiring="full").ee.mean()
        for each in (model, model.tuned())
    )
    assert trained > 0.997 * tuned


def test_the_controls_and_older_weights_do_without_it():
    model = unfold.load()
    assert weights(model).any() and weights(model.variant(tolerance=0)).equal(weights(model))
    assert not weights(model.tuned()).any() and not weights(model.untrained()).any()
    newer = ("parts.iteration.opener.", "boards.")
    model.load_state_dict({n: w for n, w in model.state_dict().items() if not n.startswith(newer)})
    assert not weights(model).any()
    starts = [each.parts.search(each.settings, 4).starts for each in (unfold.load(), model)]
    assert starts == [1, 2]


def test_its_gradient_is_that_of_the_compiled_result():
    model = shaken_model(layers=1).at_depth("parts", 3)
    model(torch.tensor(H), wiring="star").ee.log().sum().backward()
    own, values = weights(model), []
    change = torch.randn(own.shape, generator=torch.Generator().manual_seed(0))
    for step in (1e-6, -2e-6):
        own.data += step * change
        values.append(np.log(model.tune(H).ee).sum())
    slope = (values[0] - values[1]) / 2e-6
    assert abs(slope) > 1e-3 and slope == pytest.approx(float((own.grad * change).sum()), rel=0.01)


def test_tune_runs_a_users_own():
    class Halved(Opener):
        def forward(self, opening, layout, law):
            assert torch.is_tensor(opening.x)
            x, scales = super().forward(opening, layout, law)
            return x / 2, scales

    model = unfold.UnfoldedSolver().at_depth("parts", 2)
    stock = model.tune(H).ee
    model.parts.iteration.opener = Halved()
    assert not model.parts.is_stock and (abs(model.tune(H).ee / stock - 1) > 1e-3).all()


def test_training_finds_a_better_start(tmp_path):
    flags = "--layers 3 --steps 60 --batch-size 32 --train-samples 256 --validation-samples 8"
    assert run_main(train, *f"{SMALL} {flags} --learning-rate 0.05".split(), "--out", tmp_path) == 0
    model = unfold.load(tmp_path / "last.ckpt")
    draws = open_channels(ChannelSettings(users=3, antennas=16, gain="physical")).draw(40)
    learned = model.tune(draws).ee.mean()
    for parameter in model.parts.iteration.opener.parameters():
        parameter.data.zero_()
    assert learned > 1.01 * model.tune(draws).ee.mean()


def test_a_users_layers_are_refused_for_it(tmp_path, capsys):
    (tmp_path / "own.py").write_text(
        "import unfold\nfrom classical.policies import Network\n\n"
        "class Own(unfold.UnfoldedSolver):\n"
        "    def __init__(self, settings):\n"
        "        super().__init__(settings)\n"
        "        self.parts.policy = Network(self.parts.iteration.steps, 2)\n"
    )
    flags = [*SMALL.split(), "--model", tmp_path / "own.py:Own", "--out", tmp_path / "run"]
    assert run_main(train, *flags) == 2
    assert "--start learned trains the built-in layers" in capsys.readouterr().err
