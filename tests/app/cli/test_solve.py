"""What `coneserve solve` reads, prints and writes."""

import csv
import json
import socket
from pathlib import Path

import pytest
import typer

import coneserve
from app.cli import cli
from tests.app.api.helpers import CONIC, QP
from tests.sdk import samples
from tests.sdk.samples import RANDOM_LP, TINY, TRANSPORT, TRANSPORT_COST


def rows(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_the_summary_goes_to_stdout_and_progress_to_stderr(run):
    done = run("solve", TRANSPORT, "--tolerance", 1e-10)
    lines = [line.split() for line in done.stdout.splitlines()]
    assert done.exit_code == 0
    assert lines[0] == ["Status", "optimal"]
    assert float(lines[1][1]) == pytest.approx(TRANSPORT_COST)
    assert ["south_airport", "195"] in lines
    assert done.stderr.startswith("[###")
    assert run("solve", TRANSPORT, "--quiet").stderr == ""


def test_json_files_and_plots_of_an_lp_from_standard_input(run):
    done = run(
        "solve", "-", "--json", "-o", "x.csv", "--plot", "t.svg", stdin=TRANSPORT.read_bytes()
    )
    solution = json.loads(done.stdout)
    assert [float(row["value"]) for row in rows("x.csv")] == solution["x"]
    assert [row["name"] for row in rows("x.csv")] == solution["column_names"]
    assert "relative residual" in Path("t.svg").read_text()


@pytest.mark.parametrize(
    ("problem", "x", "header"),
    [(QP, [2, 0], ["name", "value", "reduced_cost"]), (CONIC, [5, 3], ["name", "value"])],
    ids=["qp", "conic"],
)
def test_quadratic_and_conic_programs_are_listed_and_written(run, tmp_path, problem, x, header):
    done = run("solve", samples.write_request(tmp_path / "p.json", problem), "-o", "x.csv")
    listed = [float(line.split()[1]) for line in done.stdout.splitlines() if line[:2] == "x["]
    assert listed == pytest.approx(x, abs=1e-4)
    assert [float(row["value"]) for row in rows("x.csv")] == pytest.approx(x, abs=1e-4)
    assert list(rows("x.csv")[0]) == header


@pytest.mark.parametrize(
    ("problem", "flags", "code", "status"),
    [
        (samples.INFEASIBLE, [], 3, "infeasible"),
        (samples.UNBOUNDED, [], 4, "unbounded"),
        (RANDOM_LP, ["--max-iterations", 1], 5, "iteration_limit"),
    ],
)
def test_the_exit_code_tells_the_status(run, tmp_path, problem, flags, code, status):
    done = run("solve", samples.write_request(tmp_path / "p.json", problem), *flags)
    assert (done.exit_code, done.stdout.split()[1]) == (code, status)


def test_every_option_is_a_flag_and_every_flag_a_variable(run, tmp_path):
    commands = typer.main.get_command(cli).commands
    assert {flag.name for flag in commands["solve"].params} >= set(
        coneserve.Options.__annotations__
    )
    for flag in (flag for command in commands.values() for flag in command.params):
        if flag.opts[0].startswith("--"):
            assert flag.envvar == "CONESERVE_" + flag.opts[0][2:].upper().replace("-", "_")

    file = samples.write_request(tmp_path / "p.json", RANDOM_LP, method="halpern")
    done = run("solve", file, CONESERVE_MAX_ITERATIONS="7", CONESERVE_JSON="1")
    assert json.loads(done.stdout).items() >= {"iterations": 7, "method": "halpern"}.items()


def test_a_written_solution_is_a_warm_start(run, tmp_path):
    file = samples.write_request(tmp_path / "p.json", RANDOM_LP, method="halpern")
    run("solve", file, "-o", "cold.json", "--tolerance", 1e-8)
    warm = json.loads(run("solve", file, "--warm-start", "cold.json", "--json").stdout)
    assert warm["iterations"] < json.loads(Path("cold.json").read_text())["iterations"] / 4


def test_a_job_is_taken_up_by_its_id(run, server):
    with coneserve.Client(server.url) as client:
        done = run("solve", "--job", client.submit(TINY).id, "--json")
    assert json.loads(done.stdout)["objective"] == pytest.approx(10, abs=1e-4)


def test_two_csv_files_give_positions_and_a_map(run, tmp_path):
    files = samples.write_network(tmp_path, samples.troubled_network(tag="=1+1"))
    done = run("solve", *files, "--loss", "robust", "-o", "positions.csv", "--plot", "map.svg")
    assert done.exit_code == 0
    assert "1 (c to =1+1)" in done.stdout
    found = {row["id"]: row for row in rows("positions.csv")}
    assert [float(found["'=1+1"][axis]) for axis in "xy"] == pytest.approx(samples.TAG, abs=0.1)
    assert abs(float(found["mirrored"]["alternative_y"])) == pytest.approx(2, abs=0.01)
    assert (found["lost"]["x"], found["lost"]["flag"]) == ("", "disconnected")
    assert "95% region" in Path("map.svg").read_text()


def test_geojson_has_longitude_first(run, tmp_path):
    anchors = {"a": [48.0, 11.0], "b": [48.001, 11.0], "c": [48.0, 11.001]}
    ranges = [["a", "t", 133.9, 1], ["b", "t", 74.6, 1], ["c", "t", 111.2, 1], ["u", "v", 1, 1]]
    files = samples.write_network(tmp_path, {"anchors": anchors, "ranges": ranges}, "lat,lon")
    run("solve", "--anchors", files[0], "--ranges", files[1], "-o", "out.geojson")
    features = {f["id"]: f for f in json.loads(Path("out.geojson").read_text())["features"]}
    assert features["t"]["geometry"]["coordinates"] == pytest.approx([11.001, 48.001], abs=1e-5)
    assert features["b"]["geometry"] == {"type": "Point", "coordinates": [11.0, 48.001]}
    assert features["u"]["geometry"] is None


def test_an_earlier_solution_gives_the_initial_positions(run, tmp_path):
    files = samples.write_network(tmp_path, samples.troubled_network())
    run("solve", *files, "--loss", "robust", "-o", "earlier.json")
    done = run("solve", *files, "--loss", "robust", "--initial", "earlier.json", "--json")
    assert json.loads(done.stdout)["start"] == "initial"


def test_names_cannot_steer_the_terminal(run, tmp_path):
    problem = TINY | {"column_names": ["\x1b[2Jé", "y"]}
    assert "\\x1b[2Jé" in run("solve", samples.write_request(tmp_path / "p.json", problem)).stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give one FILE"),
        (["absent.mps"], "cannot read absent.mps: No such file"),
        (["."], "cannot read .: Is a directory"),
        (["bad.json"], "line 3"),
        (["--anchors", "bad.json"], "needs --ranges"),
        (["--job", "nothing"], "job"),
        ([TRANSPORT, "--method", "halpren"], "halpern"),
        ([TRANSPORT, "--tolerance", "nan"], "tolerance"),
        ([TRANSPORT, "--params", "{step"], "--params is not valid JSON"),
        ([TRANSPORT, "--warm-start", "absent.json"], "cannot read absent.json"),
        ([TRANSPORT, "--loss", "log"], "--loss is for a network"),
        ([TRANSPORT, "-o", "x.txt"], "ending in .json"),
        ([TRANSPORT, "-o", "x.geojson"], "cannot hold"),
        ([TRANSPORT, "--plot", "absent/x.png"], "cannot be written"),
        ([TRANSPORT, "--url", "ftp://127.0.0.1"], "URL"),
        (["bad.json", "-o", "./bad.json"], "also an input"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(run, tmp_path, arguments, message):
    Path("bad.json").write_text("NAME x\nROWS\n Q row\n")
    done = run("solve", *arguments)
    assert (done.exit_code, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["bad.json"]


def test_no_server(run, monkeypatch):
    monkeypatch.setattr("coneserve._link._FIRST_CONTACT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        done = run("solve", TRANSPORT, "--url", f"127.0.0.1:{closed.getsockname()[1]}")
    assert done.exit_code == 7
    assert "cannot reach" in done.stderr


def test_serve_names_a_bad_setting(run):
    done = run("serve", "--port", 0, CONESERVE_MAX_BODY_BYTES="many")
    assert done.exit_code == 2
    assert "CONESERVE_MAX_BODY_BYTES" in done.stderr


def test_a_job_that_is_evicted_before_its_plot_still_prints_its_solution(run, monkeypatch):
    result = coneserve.Job.result

    def result_then_gone(job, **keywords):
        solution = result(job, **keywords)
        job.delete()
        return solution

    monkeypatch.setattr(coneserve.Job, "result", result_then_gone)
    done = run("solve", TRANSPORT, "--plot", "trace.svg")
    assert (done.exit_code, done.stdout.split()[1]) == (1, "optimal")
    assert "cannot read the trace for trace.svg: there is no such job" in done.stderr
