"""All six sets of layers can be found, replaced, differentiated and trained."""

import lightning
import numpy as np
import pytest
import torch
from torch.nn.utils import prune

import evaluate
import milac
import train
import unfold
from data import ChannelSettings, open_channels
from tests.helpers import over_a_band, rayleigh, run_main, shaken_model
from unfold.policies import Network, Table
from unfold.settings import TrainingSettings
from unfold.training.datamodule import ChannelData
from unfold.training.module import UnfoldingTask

H = rayleigh(2, 3, 6, (10, 25))
CALLS = {
    "paper": (H, {}),
    "many": (rayleigh(2, 7, 12, (10, 25)), {}),
    "floors": (H, {"min_rates": 3.0}),
    "band": (over_a_band(2, 3, 3, 6, (10, 25)), {}),
    "digital_milac": (H, {"architecture": "digital-milac"}),
    "parts": (H, {"parts": milac.Varactor(), "wiring": "star"}),
}
each_route = pytest.mark.parametrize("name", CALLS)


def model_of():
    return shaken_model(layers=3, start="learned")


def solved(model, name):
    channels, options = CALLS[name]
    return (model.tune if name == "parts" else model.solve)(channels, **options)


@each_route
def test_forward_agrees_with_solve_and_has_true_gradients(name):
    model, (channels, options) = model_of(), CALLS[name]
    channels, rows = torch.tensor(channels, requires_grad=True), getattr(model, name).policy.rows
    design, compiled = model(channels, **options), solved(model, name)
    assert design.route == compiled.route == name
    np.testing.assert_allclose(design.ee.detach(), compiled.ee, rtol=1e-6)
    design.ee.log().sum().backward()
    assert channels.grad.isfinite().all() and channels.grad.any()
    assert rows.grad[:, getattr(model, name).iteration.steps.names.index(POWER_STEPS[name])].any()
    assert (model.parts.table.grad is None) == (name != "parts")

    change, values = torch.randn(rows.shape, generator=torch.Generator().manual_seed(0)), []
    for step in (1e-6, -2e-6):
        rows.data += step * change
        values.append(np.log(solved(model, name).ee).sum())
    assert (values[0] - values[1]) / 2e-6 == pytest.approx(
        float((rows.grad * change).sum()), rel=0.01
    )


POWER_STEPS = dict.fromkeys(CALLS, "power_step") | {"paper": "log_relaxation"}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["digital_milac", "parts"])
def test_at_full_depth_the_gradient_in_h_is_that_of_the_optimum(name):
    channels, options = torch.tensor(H, requires_grad=True), CALLS[name][1]
    design = unfold.load()(channels, **options)
    fixed = design.architecture.score(
        channels, design.analog.detach(), design.baseband.detach(), milac.System()
    )
    found, envelope = (torch.autograd.grad(d.ee.log().sum(), channels)[0] for d in (design, fixed))
    assert (found - envelope).norm() < 0.05 * envelope.norm()


@each_route
def test_any_layers_take_a_table_or_a_network(name):
    results = []
    for kind in (Table, Network):
        layers = getattr(model := model_of(), name)
        layers.policy = kind(layers.iteration.steps, 3)
        layers.policy.fill(layers.kind.tuned)
        results.append(solved(model, name).ee)
    np.testing.assert_allclose(*results, rtol=1e-6)
    assert abs(solved(model_of(), name).ee / results[0] - 1).max() > 1e-6


def spy(calls, function):
    return lambda *given: (calls.append(1), function(*given))[1]


@each_route
@pytest.mark.parametrize("how", ["method", "subclass", "class", "hook"])
def test_solve_runs_a_users_code(name, how, monkeypatch):
    model, calls = model_of(), []
    expected, layers = solved(model, name).ee, getattr(model, name)
    if how == "method":
        # Those two iterations are bound anew for each call, so their own `step` cannot be kept.
        is_bound = name in ("paper", "parts")
        owner, method = (layers.policy, "values") if is_bound else (layers.iteration, "step")
        setattr(owner, method, spy(calls, getattr(owner, method)))
    elif how == "subclass":
        stock = type(layers.iteration)
        layers.iteration.__class__ = type("Own", (stock,), {"step": spy(calls, stock.step)})
    elif how == "class":
        owner = next(each for each in type(layers.iteration).__mro__ if "step" in vars(each))
        monkeypatch.setattr(owner, "step", spy(calls, owner.step))
    else:
        layers.policy.register_forward_hook(lambda *_: calls.append(1))
    np.testing.assert_allclose(solved(model, name).ee, expected, rtol=1e-6)
    assert calls
    monkeypatch.undo()
    assert layers.is_stock == (how == "class")


@each_route
@pytest.mark.parametrize("register", ["register_forward_pre_hook", "register_forward_hook"])
def test_solve_and_tune_run_a_hook_on_the_model(name, register):
    model, calls = model_of(), []
    expected = solved(model, name).ee
    getattr(model, register)(lambda *_: calls.append(1))
    np.testing.assert_allclose(solved(model, name).ee, expected, rtol=1e-6)
    assert calls


def test_tune_warns_of_a_forward_that_it_cannot_call():
    class Old(unfold.UnfoldedSolver):
        def forward(self, H, system=None, weight=0.0):
            return super().forward(H, system, weight)

    with pytest.warns(UserWarning, match="bypasses your `forward`, which takes no wiring"):
        assert Old().tune(H).capacitance is not None


@pytest.mark.parametrize("how", ["proposer", "opener", "method"])
def test_controls_refuse_a_change_that_they_would_lose(how):
    model = model_of()
    if how == "proposer":
        model.proposer = type("Own", (type(model.proposer),), {})()
    elif how == "opener":
        model.boards.iteration.opener = type("Own", (type(model.boards.iteration.opener),), {})()
    else:
        model.band.iteration.step = spy([], model.band.iteration.step)
    with pytest.raises(ValueError, match="cannot be built anew"):
        model.untrained()


@each_route
def test_pruning_that_keeps_every_weight_changes_nothing(name):
    before = solved(model := model_of(), name)
    for module in model.modules():
        for first in [*module._parameters][:1]:
            prune.remove(prune.identity(module, first), first)
    np.testing.assert_array_equal(solved(model, name).ee, before.ee)


@pytest.mark.parametrize(
    ("name", "depth", "cause"), [("board", 3, "no layers"), ("band", -1, "negative")]
)
def test_a_depth_is_checked(name, depth, cause):
    with pytest.raises(ValueError, match=cause):
        model_of().at_depth(name, depth)


@pytest.mark.parametrize("shape", [(3, 6), (2, 3, 6), (2, 8, 16)])
@pytest.mark.parametrize("part", ["layer", "unroll", "forward", "predictor", "proposer"])
def test_solve_runs_a_replaced_part_of_the_released_model(part, shape):
    model, calls = model_of(), []
    if part in ("predictor", "proposer"):
        stock = getattr(model, part)
        own = type("Own", (type(stock),), {"forward": spy(calls, type(stock).forward)})
        setattr(model, part, own(stock.steps, 3) if part == "predictor" else own())
    else:
        setattr(model, part, spy(calls, getattr(model, part)))
    model.solve(rayleigh(2, *shape[-2:]).reshape(-1, *shape)[0])
    assert bool(calls) == (part != "proposer" or shape[-2] == 8)


def test_any_module_may_stand_for_the_released_predictor():
    class Wrapper(torch.nn.Module):
        def forward(self, *given):
            return spy(calls, stock)(*given)

    model, calls = model_of(), []
    stock, expected, model.predictor = model.predictor, model.solve(H).ee, Wrapper()
    np.testing.assert_allclose(model.solve(H).ee, expected, rtol=1e-7)
    assert calls


def test_a_saved_subclass_still_loads_as_the_stock_model_with_a_warning(tmp_path):
    unfold.save(type("Own", (unfold.UnfoldedSolver,), {})(), tmp_path / "own.pt")
    with pytest.warns(UserWarning, match="weights of the class Own"):
        assert type(unfold.load(tmp_path / "own.pt")) is unfold.UnfoldedSolver


def test_layers_that_do_not_fit_are_refused():
    model = model_of()
    model.band.policy = Table(model.floors.iteration.steps, 3)
    with pytest.raises(ValueError, match="model.band.policy must be a Policy for its iteration's"):
        solved(model, "band")
    model.floors.policy = Network(model.floors.iteration.steps, 3)
    with pytest.raises(ValueError, match="floors.policy cannot be built anew"):
        model.untrained()


@pytest.mark.parametrize("name", ["digital_milac", "parts"])
def test_the_shipped_layers_have_learned_their_step_on_the_powers(name):
    layers = getattr(unfold.load(), name)
    assert layers.policy.constants()[:, layers.iteration.steps.names.index("power_step")].all()


OWN = """
import torch, unfold
from unfold.policies import Network

class Own(unfold.UnfoldedSolver):
    def __init__(self, settings):
        super().__init__(settings)
        self.{0}.policy = Network(self.{0}.iteration.steps, 2, hidden=3)
        self.{0}.iteration.idle = torch.nn.Parameter(torch.zeros(1))
"""
FLAGS = {
    "paper": [],
    "many": ["--users", 7],
    "floors": ["--min-rates", 2],
    "band": ["--band", 2],
    "digital_milac": [],
    "parts": ["--parts", "varactor"],
}
TRAINING = ["--layers", 2, "--steps", 2, "--mixture", "fixed", "--batch-size", 4]
TRAINING += ["--train-samples", 8, "--validation-samples", 2, "--validate-every", 1]


@pytest.mark.slow
@each_route
def test_a_users_model_is_trained_resumed_and_raced(name, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("evaluation.timing.BUDGET_S", 0.01)
    (file := tmp_path / "own.py").write_text(OWN.format(name))
    common, out = ["--antennas", 12, "--gain", "physical", *FLAGS[name]], tmp_path / "run"
    own = {"many": ["--start", "learned"], "digital_milac": ["--architecture", "digital-milac"]}
    flags = [*common, *TRAINING, *own.get(name, []), "--model", f"{file}:Own", "--out", out]
    assert run_main(train, *flags) == 0
    assert f"the loss does not depend on {name}.iteration.idle" in capsys.readouterr().err
    policy = getattr(model := unfold.load(last := out / "last.ckpt"), name).policy
    assert type(model).__name__ == "Own" and policy.decoder.any() and len(policy) == 2
    assert [*out.glob("tensorboard/events*")]
    assert run_main(train, *flags, "--resume") == 0
    assert getattr(unfold.load(last), name).policy.decoder.equal(policy.decoder)

    file.write_text(OWN.format(name) + "# edited\n")
    assert run_main(train, *flags, "--resume") != 0
    assert "the model's code" in capsys.readouterr().err
    method = "unfolded-digital-milac" if name == "digital_milac" else "unfolded"
    race = ["--checkpoint", out, "--methods", method, "--reference", "none", "--samples", 2]
    assert run_main(evaluate, *common, *race, "--out", tmp_path / "race") == 0
    assert "did not train" not in capsys.readouterr().err
    (out / "model_code.py").unlink()
    warned = pytest.warns(UserWarning, match="holds the weights of the class Own")
    with warned, pytest.raises(ValueError, match="is for another class"):
        unfold.load(out)
    assert getattr(unfold.load(last, type(model)), name).policy.decoder.equal(policy.decoder)


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("own.py:Own", "changes the layers for a band, but these flags train those for the paper"),
        ("own.py:Network", "is not a subclass of unfold.UnfoldedSolver"),
        ("own.py:Absent", "has no class 'Absent'"),
        ("absent.py:Own", "is not a Python file"),
        ("own.py", "FILE.py:CLASS"),
    ],
)
def test_a_wrong_model_is_refused(address, message, tmp_path, capsys):
    (tmp_path / "own.py").write_text(OWN.format("band"))
    assert run_main(train, "--model", tmp_path / address, "--out", tmp_path / "run") == 2
    assert message in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore:::lightning")
def test_the_lightning_recipe_trains_over_a_band(tmp_path):
    model, source = model_of(), open_channels(ChannelSettings(band=2, antennas=8))
    before, system = model.band.table.detach().clone(), milac.System()
    settings = TrainingSettings(steps=2, mixture="fixed", train_samples=8, validation_samples=2)
    trainer = lightning.Trainer(max_steps=2, default_root_dir=tmp_path)
    trainer.fit(UnfoldingTask(model, system, settings), ChannelData(source, system, settings))
    assert not model.band.table.equal(before)
    assert all(each.requires_grad for each in model.parameters())


def test_a_set_of_layers_may_hold_a_further_module():
    model, H = unfold.load(), rayleigh(2, 3, 8)
    before = model.solve(H, min_rates=1.0).ee
    model.paper.spare = model.floors.spare = torch.nn.Linear(1, 1)
    np.testing.assert_array_equal(model.solve(H, min_rates=1.0).ee, before)
