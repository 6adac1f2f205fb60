import pytest

import lamvee


@pytest.fixture
def paths():
    source = r"""input edge(src: int, dst: int)
output path = edge \/ { (x, z) | (x, y) in edge, (y, z) in path }"""
    return lamvee.compile(source).using(timeout=60, max_memory=4 << 30)
