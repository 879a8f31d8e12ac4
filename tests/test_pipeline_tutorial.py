from tests.support.pages import follow


def test_the_tutorials_code_runs_and_its_assertions_hold(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    _, variables = follow("docs/tutorial-pipeline.md", shared=None)
    assert (len(variables["catalog"]), len(variables["dense"])) == (50, 10)
    assert (tmp_path / "results/points.csv").exists()
    assert capsys.readouterr().out == ""
