import pytest

from controller.evaluation.paper.experiments.latency import latency_ms


@pytest.mark.parametrize(
    ("beams", "one_user_ms", "four_users_ms"),
    [(16, 0.51, 1.26), (32, 1.01, 2.53), (64, 2.02, 103.03), (128, 4.04, 304.04), (256, 106.07, 706.07)],
)
def test_the_model_gives_all_ten_standard_cells_of_the_papers_table(beams, one_user_ms, four_users_ms):
    assert latency_ms(beams, 1, feedback=False) == pytest.approx(one_user_ms, abs=0.005)
    assert latency_ms(beams, 4, feedback=False) == pytest.approx(four_users_ms, abs=0.005)


def test_28_probes_with_feedback_give_the_papers_figures_for_hba():
    assert [round(float(latency_ms(28, users, feedback=True)), 2) for users in (1, 4)] == [0.94, 2.35]


def test_a_joint_search_adds_only_its_own_extra_frames():
    assert latency_ms(28, 4, True, shared=48) - latency_ms(28, 4, True) == pytest.approx(20 * 0.0168)


def test_four_users_fit_in_one_interval_up_to_32_probes():
    fits_ms, overruns_ms = latency_ms([32, 33], 4, feedback=True)
    assert fits_ms < 3 < 100 < overruns_ms
