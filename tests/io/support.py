"""Read small tables, and do what the reader's messages advise."""

import argparse
import ast
import io
import re
import shlex
import warnings

import openpyxl
import pandas as pd

import jaxlife as jl
from jaxlife._cli.data_options import add_data_arguments, read_sample

_OPTION = re.compile(r"give (--.+?) \(in Python, (.+?)\)(?:[.,](?: |$))")


def lines(text):
    """A slash between spaces stands for a line end."""
    return text.replace(" / ", "\n") + "\n"


def workbook(rows, merged=(), **other_sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    for title, content in other_sheets.items():
        sheet = book.create_sheet(title)
        for row in content:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


def units(table):
    """A table in the reader's own columns, as sorted rows with every default filled in."""
    table = pd.DataFrame(table)
    defaults = {"time_upper": 0, "entry": 0, "status": 1, "count": 1, "line": "", "cause": ""}
    table = table.assign(**{k: v for k, v in defaults.items() if k not in table})
    table = table.astype({"line": "string", "cause": "string"}).fillna(defaults)
    keys = ["time", "time_upper", "entry", "status", "line", "cause"]
    table = table.astype(dict.fromkeys(keys[:4], float) | dict.fromkeys(keys[4:], str)).round(9)
    counts = table.groupby(keys)["count"].sum()
    return [(*key, count) for key, count in counts.items() if count]


def expected(text):
    return units(pd.read_csv(io.StringIO(lines(text)), dtype={"line": str, "cause": str}))


def outcome(attempt):
    """The units that were read, or None after an error, and all that was said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = units(attempt().table())
        except jl.InputError as error:
            return None, str(error)
    return found, " ".join(str(warning.message) for warning in caught)


def read(source, **options):
    if isinstance(source, str):
        source = lines(source).encode()
    source = io.BytesIO(source) if isinstance(source, bytes) else source
    return outcome(lambda: jl.read(source, **options))


def advice(message, condition):
    """The flags and the arguments that a message gives first after some words."""
    assert condition in message
    flags, python = _OPTION.search(message, message.index(condition)).groups()
    call = ast.parse(f"read({python})", mode="eval").body
    return shlex.split(flags), {word.arg: ast.literal_eval(word.value) for word in call.keywords}


def follow(path, *conditions):
    """Take the advice under each condition in turn, in Python and at the command line."""
    flags, options = [], {}
    result = read(path)
    for condition in conditions:
        more_flags, more = advice(result[1], condition)
        flags += more_flags
        for name, value in more.items():
            options[name] = options.get(name, {}) | value if isinstance(value, dict) else value
        result = read(path, **options)
    parser = argparse.ArgumentParser()
    add_data_arguments(parser)
    assert outcome(lambda: read_sample(parser.parse_args([str(path), *flags]))) == result
    return result
