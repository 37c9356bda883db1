import pytest

from benchmarks.localization_logs import logs


@pytest.mark.parametrize(
    "name",
    [
        "chemnitz_labyrinth",
        "cuhk_static",
        "hanyang_los",
        "plaza2",
        "tetam_ble_static",
        "umich5",
        "util_tdoa2_obstacles",
        "wifi_office",
    ],
)
def test_a_measured_log_is_fitted_well_and_honestly(shared_data, name):
    (log,) = (log for log in logs(shared_data / "sensor-logs") if log.name == name)
    solution = log.solve()
    score = log.truth.score(solution.fields)
    assert solution.status == "stationary"
    assert score.rmse <= 1.1 * log.about["baseline"]["best"]["rmse"]
    assert (score.ok >= 0.6, score.coverage >= 0.8) == (True, True)
