"""`--update` on sqllogictest files."""

import hashlib

import pytest

HASH = "3 values hashing to " + hashlib.md5(b"1\n2\n3\n").hexdigest()


def update(project, name, text):
    path = project.write(name, text.encode())
    done = project.cli("test", name, "--update")
    return done, path.read_bytes().decode()


@pytest.mark.parametrize(
    ("name", "template", "old", "new"),
    [
        ("a.slt", "# kept\nquery IT\nSELECT 1, 'a'\n----\n{}\n\n# and this\n", "2 b", "1 a"),
        ("a.test", "query IR\r\nSELECT 1, 2\r\n----\r\n{}\r\n", "0\r\n0.000", "1\r\n2.000"),
        ("a.slt", "query I\nSELECT 1{}\n", "", "\n----\n1"),
        ("a.test", "hash-threshold 2\n\nquery III\nSELECT 1, 2, 3\n----\n{}\n", "0", HASH),
        ("a.slt", "statement count {}\nVALUES (1), (2)\n", "5", "2"),
    ],
)
def test_only_the_wrong_result_is_rewritten(project, name, template, old, new):
    done, text = update(project, name, template.format(old))
    assert (done.code, text) == (0, template.format(new))
    assert project.cli("test", name).code == 0


@pytest.mark.parametrize(
    "text",
    [
        "query I\nSELECT missing\n----\n1\n",
        "statement error\nSELECT 1\n",
        "query I\nSELECT random()\n----\n1\n",
        "statement ok\nINSERT INTO missing VALUES (1)\n\nquery I\nSELECT 2\n----\n1\n",
    ],
)
def test_what_would_hide_a_fault_is_left_alone(project, text):
    done, after = update(project, "a.slt", text)
    assert (done.code, after) == (1, text)
