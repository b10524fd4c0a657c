from tests.guides import follow


def test_the_tutorial_prints_what_it_shows(tmp_path):
    steps = follow("docs/tutorial.md", tmp_path, ports=[8642], replace={"--rate 4": "--rate 400"})
    (inferred,) = [step.output for step in steps if step.commands.startswith("netcover infer")]
    (served,) = [step.output for step in steps if step.commands.startswith("netcover send")]
    assert served == inferred
