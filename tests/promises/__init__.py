"""The two promises: programs written for a release keep working, and what it stored still opens.

`record` writes what a release offers and stores to tests/reference/COMMIT/, and the tests hold the
present code against every such folder. A recorded folder is never written again. The programs in
`results`, `commands`, `studies` and `samples` stand for users' own, so add to them, but do not
change what they already do.
"""
