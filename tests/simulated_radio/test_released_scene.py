"""A scene file of version 1 opens with every key."""

from pathlib import Path

from drivers import open_radio


def test_every_key_of_a_version_1_scene_is_played():
    with open_radio(
        "sim,beams=4x4,rx_beams=8,scene=scene.yaml", base_dir=Path(__file__).parent / "saved/v1"
    ) as link:
        clear_dbm = link.paths[0].rss_dbm
        assert link.advance(6)  # it repeats, so this is 2 s
        direct, reflected, _ = link.paths
        assert (direct.azimuth_deg, direct.elevation_deg, link.channel.arrivals[0].azimuth_deg) == (-8, 6, 35)
        assert round(clear_dbm - direct.rss_dbm, 1) == 25.2  # blocked, and twice as far
        assert (round(reflected.azimuth_deg), round(direct.rss_dbm - reflected.rss_dbm)) == (60, -11)
