import os
import sys
from functools import cache, partial
from pathlib import Path

import pytest
from hypothesis import settings

import hyperkrig as hk
import reference

os.environ.setdefault("UCX_TLS", "self,sm")
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["XDG_CONFIG_HOME"] = str(Path(__file__).with_name("config"))  # Compile forms quickly.
settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")

TRANSVERSE = hk.TransverselyIsotropic(reference.FIBRE)
SOURCES = {
    "mooney_rivlin": (hk.Isotropic(), 275),
    "ogden": (hk.Isotropic(), 275),
    "gent": (hk.Isotropic(), 275),
    "bonet_burton": (TRANSVERSE, 500),
    "exponential_fibre": (TRANSVERSE, 500),
    "two_families": (hk.Orthotropic(), 1000),
    "three_families": (hk.Cubic(), 300),
}


@cache
def _design(symmetry, n):
    return hk.sample(symmetry, n, 0.175)


@cache
def _trained(folder, law, **options):
    """A slow model is handed from one worker process to the next as a file."""
    symmetry, n = SOURCES[law]
    path = folder / f"{law}{''.join(options.values())}.npz"
    if n > 275 and path.exists():
        return hk.load(path)
    C = _design(symmetry, n)
    model = hk.train(hk.Data(C=C, S=getattr(reference, law)(C)), symmetry, **options)
    model.save(path)
    return model


@pytest.fixture(scope="session")
def design():
    """design(symmetry, n): the default design at δ = 0.175, made once."""
    return _design


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """trained(name, **options): a model of a law in reference.py, trained once."""
    folder = tmp_path_factory.getbasetemp()
    return partial(_trained, folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder)
