"""The manual's examples run, and it covers the whole public interface, which must never shrink."""

import inspect
import re
import tomllib

import pydantic
import pytest
import typer
from typer.testing import CliRunner

import mcsim
from mcsim.cli.commands import app
from tests.support import ROOT, SCENARIOS, example, lss

PAGES = {page.name: page.read_text("utf-8") for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]}

NAMES = {
    *("price", "validate", "simulate", "load_scenario", "load_result"),
    *("Scenario", "Market", "Pool", "Conventions", "Simulation"),
    *("BetaRecovery", "DiscreteRecovery", "Contagion", "ContagionMatrix", "GeneralizedPoisson"),
    *("DeterministicIntensity", "GammaIntensity", "ScenarioIntensity", "CIRIntensity"),
    *("JumpCIR", "Clock", "ParameterChange", "TimeChanged", "GammaOU", "InverseGaussianOU", "PoissonOU"),
    *(
        "GaussianCopula",
        "BaseCorrelation",
        "CustomModel",
        "CustomContract",
        "Paths",
    ),
    *("Index", "CDS", "KthToDefault", "Tranche", "ForwardTranche", "LeveragedSuperSenior", "StepSchedule"),
    *("IndexOption", "TrancheOption", "SpreadMatrix", "Counterparty"),
    *("DiscountCurve", "HazardCurve", "Quote", "Calibration", "Fit", "Comparison", "Conversion"),
    *("calibrate", "compare", "convert_quote", "load_curve", "load_pool", "load_quotes", "save_scenario"),
    *("Result", "Validation", "Estimate", "InputError"),
}
SAMPLING = {"--paths", "--seed", "--threads"}
FLAGS = {
    "price": {"--method", "--variance-reduction", "--json", "--csv", *SAMPLING},
    "validate": {"--json", "--csv", *SAMPLING},
    "calibrate": {"--quotes", "--out", "--model", "--fix", "--weights", "--json", "--csv"},
    "compare": {"--quotes", "--model", "--weights", "--json", "--csv", *SAMPLING},
    "simulate": {"--out", "--horizon", *SAMPLING},
    "example": set(),
}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page], re.DOTALL)


@pytest.mark.parametrize("page", ["README.md", "python.md", "copula.md", "extending.md"])
def test_python_examples_run(page, capsys):
    assert blocks(page, "python")
    for code in blocks(page, "python"):
        exec(code, {"__name__": "example"})
        assert "par_spread" in capsys.readouterr().out


def test_toml_examples_load(tmp_path):
    [scenario], [trigger] = blocks("scenarios.md", "toml"), blocks("lss.md", "toml")
    (tmp_path / "book.toml").write_text(scenario)
    assert list(mcsim.price(mcsim.load_scenario(tmp_path / "book.toml"), method="analytic")) == ["3-6"]
    assert lss(**tomllib.loads(trigger)).loss_trigger.levels == (0.04, 0.06, 0.08)
    assert [
        mcsim.Pool(names=9, **tomllib.loads(keys)).recovery.kind for keys in blocks("pools.md", "toml")
    ] == ["beta", "discrete"]
    [changes], [base] = (
        [tomllib.loads(text)["model"] for text in blocks(page, "toml")]
        for page in ("jump-cir.md", "copula.md")
    )
    [gamma], [factor] = (
        [tomllib.loads(text)["model"] for text in blocks(page, "toml")]
        for page in ("clusters.md", "time-changed.md")
    )
    assert mcsim.GeneralizedPoisson(amplitudes=[1, 20], **gamma).intensity.scale == ((1.5, 0.8), 0.1)
    assert example("time-changed").model.replace(**factor).common.kind == "ig-ou"
    assert example("jump-cir-2009").model.replace(**changes).changes[0].start == 3
    assert mcsim.GaussianCopula(**base).correlation.detach == (0.03, 0.07, 0.15)


def test_the_readme_shows_what_the_demo_prints():
    printed = CliRunner().invoke(app, ["validate", str(SCENARIOS / "itraxx-2008.toml")]).stdout
    assert [block.split() for block in blocks("README.md", "text")] == [printed.split()]


def test_public_names_are_pinned_and_documented():
    assert set(mcsim.__all__) == NAMES | {"__version__"}
    assert [name for name in NAMES if f"`{name}" not in PAGES["python.md"]] == []


def test_arguments_are_as_documented():
    for function in filter(inspect.isfunction, (getattr(mcsim, name) for name in NAMES)):
        [documented] = re.findall(rf"\| `{function.__name__}\((.*?)\)`", PAGES["python.md"])
        assert re.findall(r"\w+", documented) == list(inspect.signature(function).parameters)


def test_every_key_is_documented():
    inputs = [value for name in NAMES if isinstance(value := getattr(mcsim, name), type(pydantic.BaseModel))]
    keys = {key for each in inputs for key in each.model_fields}
    assert len(keys) > 30
    assert [key for key in keys if not re.search(rf"[`.]{key}[`. ]| {key} = ", "".join(PAGES.values()))] == []


def test_flags_are_pinned_and_documented():
    commands = typer.main.get_command(app).commands
    found = {
        name: {flag for parameter in command.params for flag in parameter.opts if flag.startswith("--")}
        for name, command in commands.items()
    }
    assert found == FLAGS
    assert [
        flag for flag in set().union(*FLAGS.values()) if f"`{flag}`" not in PAGES["command-line.md"]
    ] == []
