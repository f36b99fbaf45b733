"""What the project promises as a whole: its docs run, its face holds, its imports go one way."""

import ast
import dataclasses
import inspect
import re
import runpy
import tomllib

import pytest
import typer
from helpers import DATA, ROOT, scenario

import beamseek as bs
from beamseek.cli import app
from beamseek.distributions.hypotheses import Health
from beamseek.posterior.posterior import Marginals
from beamseek.posterior.samples import Samples
from beamseek.studies import schema
from beamseek.studies.scenario import load_scenario
from beamseek.studies.store import SCHEMA

SOURCE = ROOT / "src" / "beamseek"
PAGES = sorted([*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")])


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def test_the_readme_s_example_finds_its_target():
    exec(blocks(ROOT / "README.md", "python")[0], names := {})
    estimate = names["sensor"].estimate()
    assert estimate.std_deg[0] < 0.5
    assert estimate.angles_deg == pytest.approx([20], abs=4 * estimate.std_deg[0])


@pytest.mark.parametrize(
    ("page", "printed"),
    [("studies", "pairwise"), ("links", "pilots"), ("near-field", "distance")],
)
def test_the_docs_examples_run(page, printed, capsys):
    (code,) = blocks(ROOT / "docs" / f"{page}.md", "python")
    exec(code, {})
    assert printed in capsys.readouterr().out


def test_the_bench_example_finds_its_source():
    sensor = runpy.run_path(str(ROOT / "examples" / "bench.py"))["sensor"]
    estimate = sensor.estimate()
    assert abs(estimate.angles_deg[0] - 20) < 4 * estimate.std_deg[0] < 4


def test_the_example_scenarios_load():
    documented = tomllib.loads(blocks(ROOT / "docs" / "scenarios.md", "toml")[0])
    for source in (documented, *(ROOT / "examples").glob("*.toml")):
        assert load_scenario(source).policy_specs()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        if target.startswith("https://"):
            continue
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", text).replace(" ", "-").lower() for text in headings
            ]


def test_the_reference_has_every_public_name():
    markers = re.findall(r"<!-- python: (.*) -->", (ROOT / "docs" / "api.md").read_text("utf-8"))
    assert set(bs.__all__) <= set(" ".join(markers).split())


def test_the_citation_has_today_s_version():
    assert f"\nversion: {bs.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def arguments(function):
    signature = inspect.signature(function)
    plain = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return str(signature.replace(parameters=plain, return_annotation=signature.empty))


def public_face():
    not_constructed = {
        "Array",
        "Posterior",
        "Estimate",
        "Certificate",
        "LSTM",
        "Policy",
        "Marginals",
        "Health",
        "Samples",
        "Calibration",
    }
    for thing in (*(getattr(bs, name) for name in bs.__all__), Marginals, Health, Samples):
        name, is_class = thing.__name__, inspect.isclass(thing)
        if is_class and issubclass(thing, Exception):
            yield f"{name}, a {thing.__base__.__name__}"
            continue
        yield name if name in not_constructed else name + arguments(thing)
        fields = (
            [f.name for f in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        )
        for member in sorted({*fields, *vars(thing)}) if is_class else ():
            if not member.startswith("_"):
                value = getattr(thing, member, None)
                yield f"{name}.{member}{arguments(value) if inspect.isroutine(value) else ''}"
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"beamseek {name} {parameter.opts[0]}" for parameter in command.params)
    for table in schema.Table.__subclasses__():
        for key, field in table.model_fields.items():
            plain = not field.is_required() and not isinstance(field.default, schema.Table)
            yield f"scenario {table.__name__}.{key}" + (f" = {field.default!r}" if plain else "")
    yield from (f"trials column {name}" for name in SCHEMA.names)
    yield from (f"summary column {name}" for name in bs.sweep(scenario(), workers=1))


def parameters(line):
    """A listed signature, as an object."""
    listed = line[line.index("(") + 1 : -1].replace("<factory>", "...")
    return inspect.signature(eval(f"lambda {listed}: 0")).parameters


def still_accepts(old, new):
    """Whether every call that suited the `old` signature means the same under the `new` one."""
    before, after = parameters(old), parameters(new)
    positional = [name for name, p in before.items() if p.kind is not p.KEYWORD_ONLY]
    added = [p for name, p in after.items() if name not in before]
    return (
        list(after)[: len(positional)] == positional
        and all(after.get(name) == p for name, p in before.items())
        and all(p.default is not p.empty or p.kind is p.VAR_KEYWORD for p in added)
    )


def test_the_public_face_is_the_listed_one():
    """The list only grows. A signature that gains arguments is listed again, beside the old one."""
    face, listed = (
        set(public_face()),
        set((DATA / "public-face.txt").read_text("utf-8").splitlines()),
    )
    assert not face - listed
    signatures = {line.partition("(")[0]: line for line in face if re.match(r"[\w.]+\(", line)}
    for line in listed - face:
        assert still_accepts(line, signatures[line.partition("(")[0]]), line


def test_a_changed_signature_is_noticed():
    assert still_accepts("f(a, b=1)", "f(a, b=1, *, c=2)")
    for new in ("f(a, b=2)", "f(a, c=1, b=1)", "f(a, b=1, *, c)", "f(a, *, b=1)", "f(a)"):
        assert not still_accepts("f(a, b=1)", new)


def test_the_json_keys(command):
    keys = "angles_deg std_deg mode_deg interval_deg gains_real gains_imag stages health"
    printed = command("demo", "--json").out
    assert all(f'"{key}":' in printed for key in [*keys.split(), "count_probabilities"])


LAYERS = [
    {"__init__", "caching", "hints", "limits", "locks"},
    {"errors"},
    {"checks", "jit", "progress", "threads"},
    {"eigen", "numerics"},
    {"model"},
    {"distributions", "files"},
    {"likelihoods", "beamsets"},
    *({name} for name in ("gaussian_sum", "mismatch", "engines", "posterior")),
    {"design", "diagnostics", "calibration"},
    *({name} for name in ("policies", "state", "sensor", "runs")),
    {"plots", "recordings"},
    *({name} for name in ("studies", "learning", "reproduce", "cli", "__main__")),
]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_run_one_way_and_only_training_imports_pytorch():
    height = {name: level for level, names in enumerate(LAYERS) for name in names}
    height |= {"__version__": 0} | dict.fromkeys(set(bs.__all__) - set(height), height["reproduce"])
    for path in set(SOURCE.rglob("*.py")) - {SOURCE / "__init__.py"}:
        home = path.relative_to(SOURCE).parts[0].removesuffix(".py")
        for package, part, *_ in (f"{name}.".split(".") for name in imports(path)):
            assert package != "torch" or home == "learning", path
            assert package != "beamseek" or part == home or height[part] < height[home], path


def private_uses(source):
    """Private names that a module imports, or reads on an object without defining them itself."""
    nodes = list(ast.walk(ast.parse(source)))
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    own |= {node.id for node in nodes if isinstance(node, ast.Name)}
    own |= {
        n.attr
        for n in nodes
        if isinstance(n, ast.Attribute) and getattr(n.value, "id", "") == "self"
    }
    used = {node.attr for node in nodes if isinstance(node, ast.Attribute)} - own
    used |= {alias.name for n in nodes if isinstance(n, ast.ImportFrom) for alias in n.names}
    of_named_tuples = {"_asdict", "_fields", "_make", "_replace", "_exit"}
    return {name for name in used - of_named_tuples if re.fullmatch(r"_[^_].*", name)}


def test_no_private_name_crosses_a_module():
    assert private_uses("from a import _b\nx = posterior._grid") == {"_b", "_grid"}
    ours = set(SOURCE.rglob("*.py")) - {SOURCE / "jit" / "internals.py"}  # which adapts Numba
    assert {path: names for path in ours if (names := private_uses(path.read_text("utf-8")))} == {}
