import pytest

import ilgpipe
from ilgpipe.describe import describe

from helpers import ROOT, UNIT_SOURCE, cli, shipped

TEXT = (
    "title: Kačanov 1.10\n"
    + UNIT_SOURCE
    + "adaptivity:\n  max_elements: 1000000\nnewton: {kappa: 0.25}\n"
)


def load(tmp_path, content):
    path = tmp_path / "my problem.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return ilgpipe.load_experiment(path)


@pytest.mark.parametrize(
    "content",
    [
        TEXT.replace("1000000", "1e6"),
        TEXT.replace("1000000", "1_000_000"),
        TEXT.replace("0.25", "1/4"),
        TEXT.replace("newton", "NEWTON"),
        TEXT.replace(" ", "\xa0"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("{kappa: 0.25}", "{<<: {kappa: 0.25}}") + "boundary:\n",
        *(TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
    ],
)
def test_spellings_of_the_same_file(tmp_path, content):
    keys = load(tmp_path, content).resolved()
    assert keys == load(tmp_path, TEXT).resolved()
    assert (keys["title"], keys["adaptivity"]["max_elements"], keys["newton"]["kappa"]) == (
        "Kačanov 1.10",
        10**6,
        0.25,
    )


LAUGHS = "a0: &a0 [x, x, x, x]\n" + "".join(
    f"a{k}: &a{k} [{f'*a{k - 1}, ' * 4}]\n" for k in range(1, 15)
)
MISTAKES = [
    (UNIT_SOURCE + "degre: 2", "unknown key 'degre'; did you mean 'degree'"),
    (UNIT_SOURCE + "adaptivity: {blk: 1}", "adaptivity: unknown key 'blk'; did you mean 'bulk'"),
    (UNIT_SOURCE + "mu: 2", "mu: repeated key, again on line 4"),
    (UNIT_SOURCE + "newton: {}\nNewton: {}", "repeated key 'Newton'"),
    (UNIT_SOURCE + "degree: 5", "degree: must be less than or equal to 4"),
    (UNIT_SOURCE + "degree: 1.5", "degree: expected a whole number"),
    (UNIT_SOURCE + "adaptivity: {bulk: 0}", "adaptivity.bulk: must be greater than 0"),
    (UNIT_SOURCE + "adaptivity: {tolerance: .nan}", "adaptivity.tolerance: expected a number"),
    (UNIT_SOURCE + "adaptivity: {max_elements: 1e12}", "adaptivity.max_elements: .* GB of memory"),
    (UNIT_SOURCE + "zarantonello: 0.5", "zarantonello: expected a mapping with keys from: delta"),
    (UNIT_SOURCE + "zarantonello:\n  delta:", "zarantonello: 'delta' has no value"),
    (UNIT_SOURCE + "exact: x", "source: cannot be given together with 'exact'"),
    (
        UNIT_SOURCE + "boundary: {lft: {neumann: 0}}",
        "boundary.lft: .*did you mean 'left'.*Known: right, top",
    ),
    (
        UNIT_SOURCE + "boundary: {left: {neumann: 0, dirichlet: 0}}",
        "boundary.left: give exactly one",
    ),
    (
        UNIT_SOURCE + "boundary: {left: {neumann: exact}}",
        "boundary.left.neumann: refers to the exact",
    ),
    (
        UNIT_SOURCE + "boundary: {left: {dirichlet: 1/y}}",
        "boundary.left.dirichlet: the value is not finite",
    ),
    (UNIT_SOURCE + "boundary: {reentrant: {neumann: 0}, inner_vertical: {neumann: 1}}", "overlaps"),
    (UNIT_SOURCE + "regions: {core: {mu: 2}}", "regions.core: the mesh has no region"),
    ("domain: square\nmu: 1", "source: give either"),
    ("domain: square\nsource: 1", "mu: this key is required"),
    ("domain: lshape\nmu: 1\nsource: 1", "domain: .*did you mean 'l_shape'"),
    ("domain: square\nmu: 1 + u\nsource: 1", "mu: unknown name 'u'"),
    ("domain: square\nmu: max(t - 1, 0)\nsource: 1", "mu: μ must be positive .* is 0 at t = 0"),
    ("domain: square\nmu: 1/t\nsource: 1", "mu: μ must be positive and finite, but is inf"),
    ("domain: square\nmu: 1\nsource: ln(x - 2)", "source: the value is not finite"),
    (
        "domain: square\nmu: 1 + t\nsource: 1\nadaptivity: {constants: theorem}",
        "constants: .*M = inf",
    ),
    (
        "domain: square\nmu: 1\nsource: 1\n"
        "boundary: {left: &n {neumann: 0}, right: *n, top: *n, bottom: *n}",
        "boundary: the problem has no Dirichlet part",
    ),
    ("", "expected lines of the form"),
    ("mu: [1", "line 1: not valid YAML"),
    ("mu: !!python/name:os.getcwd ''", "mu: the YAML tag"),
    ("mu: &a [*a]", "aliases expand past the limit"),
    (LAUGHS, "aliases expand past the limit"),
    ("mu: " + "[" * 5000, "nested more deeply"),
    ("title: é".encode("latin-1"), "line 1: neither UTF-8 nor UTF-16"),
]


@pytest.mark.parametrize(("content", "words"), MISTAKES, ids=[words for _, words in MISTAKES])
def test_mistakes_name_the_file_the_key_and_the_cause(tmp_path, content, words):
    with pytest.raises(ilgpipe.InputError, match=f"my problem.yaml: .*{words}"):
        describe(load(tmp_path, content))


@pytest.mark.parametrize(
    "path", sorted((ROOT / "config" / "experiments").glob("*.yaml")), ids=lambda path: path.stem
)
def test_every_shipped_experiment_runs(path):
    elements = 4000 if path.stem in ("insert", "magnet", "torsion") else 600  # past the first mesh
    estimates = ilgpipe.solve(path, "Damped_Kačanov", max_elements=elements).levels["estimate"]
    assert estimates.iloc[-1] < estimates.iloc[0]


def test_check_reports_names_bounds_and_theory():
    result = cli("check", shipped("increasing"))
    assert result.returncode == 0
    for words in (
        "192 triangles",
        "reentrant (8 edges)",
        "m = 1, M = 2.44626",
        "2m/(9M²) = 0.0371349",
        "kacanov: not covered",
    ):
        assert words in result.stdout


def test_mu_is_refused_only_where_it_is_used():
    assert (
        ilgpipe.solve(
            ilgpipe.Experiment(domain="square", mu="1 - t", source=0.1), max_elements=500
        ).energy
        < 0
    )
    with pytest.raises(ilgpipe.InputError, match="mu: μ must be positive and finite, but is -"):
        ilgpipe.solve(ilgpipe.Experiment(domain="square", mu="1 - t", source=100))
