"""The slow pages' commands print what they show. `make validate` runs this."""

import pytest
from helpers import code_blocks, gemma_example, shell


@pytest.mark.parametrize("page", ["docs/tutorial.md", "docs/large-cohorts.md"])
def test_a_page(page):
    gemma_example("mouse_hs1940.bed.gz")
    done = shell("\n".join(code_blocks(page, "bash")))
    print(done.stderr)
    for printed in "".join(code_blocks(page, "text")).splitlines():
        assert printed in done.stdout + done.stderr
