"""What holds for the catalogue of any deployment. deployments.py can also try them for as long as one likes."""

import pytest
from deployments import Deployment, check
from hypothesis import Phase, given, settings
from hypothesis import strategies as st


@pytest.mark.slow
@settings(max_examples=8, derandomize=True, deadline=None, phases=[Phase.explicit, Phase.generate])
@given(st.integers(0, 2**32).map(Deployment.drawn))
def test_a_job_ends_with_sound_tables_or_a_refusal_and_python_agrees(tmp_path_factory, deployment):
    check(deployment, tmp_path_factory.mktemp("deployment"))
