"""pgTAP files, written in a line."""


def tap(*statements, plan=None):
    """A file in the usual form. Its first statement is on line 3."""
    start = "SELECT * FROM no_plan();" if plan is None else f"SELECT plan({plan});"
    return "\n".join(["BEGIN;", start, *statements, "SELECT * FROM finish();", "ROLLBACK;", ""])


def run_files(project, *texts, **options):
    """Run them as t/0.sql, t/1.sql and so on."""
    for number, text in enumerate(texts):
        project.write(f"t/{number}.sql", text)
    return project.run(paths=("t",), **options)
