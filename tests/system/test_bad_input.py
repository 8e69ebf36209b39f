"""What is refused gives one line and exit code 2, and starts and writes nothing."""

import pytest

from tests.system.harness import DOWSN


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture
def refused(shell):
    def refused(*arguments, prefix=()):
        before = contents(shell.cwd)
        job = shell.start(*prefix, DOWSN, *arguments).finish(2)
        (line,) = job.stderr.splitlines()
        assert (job.stdout, shell.processes(), contents(shell.cwd)) == ("", [], before)
        assert line.startswith("dowsn: ")
        return line

    return refused


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("rnu", "unknown command 'rnu': did you mean 'run'?"),
        ("run --nodez 3", "--nodes"),
        ("run --problem rastrigen --out new", "did you mean 'rastrigin'?"),
        ("run --imitation-rate 1.5", "--imitation-rate must be a number from 0 to 1, not 1.5"),
        ("run --loss nan", "--loss must be a number from 0 to 1, not nan"),
        ("run --nodes 10001", "from 1 to 10,000"),
        ("run --dim 1001", "from 1 to 1,000"),
        ("run --sink --standalone --out new", "a sink hears nothing"),
        ("run two\nlines.toml", "two\\nlines.toml: cannot be read: No such file"),
        pytest.param("run " + "long" * 100, "cannot be read: File name too long", id="a long name"),
        ("status", "there is no run here"),
        ("export --out run.xlsx", "give --format csv|jsonl|pcap"),
    ],
)
def test_a_bad_argument_is_refused_with_its_cause(refused, arguments, cause):
    assert cause in refused(*arguments.split(" "))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("dim = 5\nnodes = = 3\n", "is not valid TOML: Invalid value (at line 2"),
        ("imitaton_rate = 0.5\n", "unknown key 'imitaton_rate': did you mean 'imitation_rate'?"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_cause(shell, refused, text, cause):
    (shell.cwd / "bad.toml").write_text(text)

    assert f"bad.toml: {cause}" in refused("run", "bad.toml")


def test_an_out_that_holds_a_run_is_refused_and_untouched(shell, refused):
    shell.dowsn("run", "--in-process", "--evaluations", 5, "--out", "taken")

    assert "taken holds another run" in refused("run", "--out", "taken")


def test_a_swarm_beyond_the_limit_on_file_descriptors_is_refused(refused):
    line = refused("run", "--nodes", 60, prefix=("sh", "-c", 'ulimit -n 100; exec "$@"', "-"))

    assert "file descriptors and the limit is 100" in line


def test_a_low_soft_limit_on_file_descriptors_is_raised(shell):
    prefix = ("sh", "-c", 'ulimit -Sn 32; exec "$@"', "-")
    result = shell.launch("--nodes", 40, "--evaluations", 5, prefix=prefix).result()

    assert [node["state"] for node in result["nodes"]] == ["done"] * 40


def test_a_swarm_beyond_the_free_memory_is_refused(shell, refused, tmp_path_factory):
    small_machine = tmp_path_factory.mktemp("small")
    (small_machine / "sitecustomize.py").write_text(
        "import psutil\n"
        "memory = psutil.virtual_memory()._replace(available=100 * 2**20)\n"
        "psutil.virtual_memory = lambda: memory\n"
    )
    shell.env["PYTHONPATH"] = str(small_machine)

    assert "100 are free: use fewer motes, or --in-process" in refused("run", "--nodes", 50)
