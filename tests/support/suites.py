"""Small suites that many tests use."""

ONE = 'query One `SELECT 1 AS n`\nOne { test "is one" { n: 1 } }\n'

ENDLESS = "WITH RECURSIVE up(i) AS (SELECT 0 UNION ALL SELECT i FROM up) SELECT max(i) AS n FROM up"

MIXED = """
query Echo `SELECT $x AS x`
Echo {
  test "right" { $x: 1  x: 1 }
  test "wrong" { $x: 1  x: 2 }
  @skip("later")
  test "put off" { $x: 1  x: 1 }
}
"""

HANGS = f"""
query One `SELECT 1 AS n`
query Endless `{ENDLESS}`
One {{ test "before" {{ n: 1 }} }}
Endless {{ @timeout("10m") test "hangs" {{ n: 1 }} }}
One {{ test "after" {{ n: 1 }} }}
"""

ANY_PORT = '[schedctl]\n[daemon]\nlisten = "127.0.0.1:0"\n'


def twice(name, body):
    return f'test "pass: {name}" {{ {body} }} test "pass: {name}, again" {{ {body} }}'


def padding(name="pad"):
    """Enough statements for a setup to be worth committing."""
    return "".join(f"CREATE TABLE {name}_{number} (n integer);\n" for number in range(45))
