"""One small census, to be laid out in many ways."""

import openpyxl

from tests.support import cli, cli_json

WRENS = [[2001, 120], [2002, 110], [2003, 115], [2005, 90]]


def wrens(header, row):
    return "\n".join([header, *(row.format(y=y, n=n, i=i + 1) for i, (y, n) in enumerate(WRENS))])


def census(path, *words, code=0):
    words = ("census", path, "--below", 20, "--until", 50, *words)
    return cli(*words, code=code).stderr if code else cli_json(*words)


def workbook(path, *rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path
